"""The sizes beyond which a server refuses or curtails a request."""

import math

from pydantic import Field

from proxserve.schema.base import Reply

DEFAULT_MAX_ITER = 1_000_000
DEFAULT_TIME_LIMIT = 3600.0
MAX_WAIT_SECONDS = 60
MOST_TERMS = 10_000
MOST_LAMBDAS = 10_000
MOST_FOLDS = 1000
MOST_CLASSES = 1000
MOST_NESTING = 32
DAY_SECONDS = 86_400
CENTURY_SECONDS = 36_500 * DAY_SECONDS


class Limits(Reply):
    max_body_bytes: int = Field(default=128 * 2**20, ge=1)
    """A JSON request, as sent and decompressed. Larger arrays go in as datasets."""
    max_containers: int = Field(default=5_000_000, ge=1)
    """The lists and objects in a JSON request."""
    max_upload_bytes: int = Field(default=4 * 2**30, ge=1)
    """An uploaded file: as sent, decompressed, and as float64 arrays."""
    max_expansion: int = Field(default=10_000, ge=1)
    """How many times its size a compressed file may expand to, beyond 128 MiB."""
    max_dimension: int = Field(default=20_000_000, ge=1, lt=2**31)
    """The rows, and the columns, of a sparse or uploaded array; the entries of a variable."""
    max_declared_entries: int = Field(default=100_000_000, ge=1)
    """Summed over the sparse arrays that a job writes inline: a matrix's rows and columns; any other's entries."""
    max_memory_bytes: int = Field(default=16 * 2**30, ge=1)
    """What a job is estimated to need on a worker. A dry run gives the estimate."""
    max_recorded_values: int = Field(default=2_000_000, ge=1)
    """The numbers that `record_iterates` keeps; recording stops there, with a warning."""
    max_predictions: int = Field(default=10_000_000, ge=1)
    """The numbers in one reply of predictions. A label counts as one for each 20 bytes."""
    max_iter: int | None = Field(default=None, ge=1)
    """A cap on `solver.max_iter`."""
    max_time_limit: float | None = Field(default=None, gt=0)
    """A cap on `solver.time_limit`, in seconds."""
    max_overrun_seconds: float = Field(default=60, gt=0)
    """How long a solve may go on past its time limit or a cancel before its process is killed."""
    max_attempts: int = Field(default=3, ge=1)
    """A job fails once it has lost this many workers."""
    max_batch_jobs: int = Field(default=10_000, ge=1)
    max_queued_jobs: int = Field(default=100_000, ge=1)
    """A tenant's share of the queue."""
    max_active_jobs: int = Field(default=50_000, ge=1)
    """A tenant's queued and running jobs."""
    max_stored_bytes: int = Field(default=256 * 2**30, ge=1)
    """A tenant's arrays and records."""
    max_requests_per_second: int | None = Field(default=None, ge=1)
    """For each tenant, over all API processes."""
    job_retention_seconds: float = Field(default=30 * DAY_SECONDS, ge=0, le=CENTURY_SECONDS)
    """How long a job is kept after it ends; 0 is for ever."""
    dataset_retention_seconds: float = Field(default=30 * DAY_SECONDS, ge=0, le=CENTURY_SECONDS)
    """How long a dataset is kept after its upload or its last use; 0 is for ever."""

    def time_limit(self, asked: float) -> float:
        return min(asked, self.max_time_limit or math.inf)


class StatedLimits(Limits):
    """With those that no setting changes."""

    max_nesting: int = MOST_NESTING
    """The depth of lists and objects in a JSON request."""
    max_terms: int = MOST_TERMS
    max_lambdas: int = MOST_LAMBDAS
    max_folds: int = MOST_FOLDS
    max_classes: int = MOST_CLASSES
    max_wait_seconds: int = MAX_WAIT_SECONDS
