"""The sizes beyond which a server refuses or curtails a request."""

from pydantic import Field

from proxserve.schema.base import Reply

DEFAULT_MAX_ITER = 1_000_000
DEFAULT_TIME_LIMIT = 3600.0
MAX_WAIT_SECONDS = 60
MOST_TERMS = 10_000
MOST_LAMBDAS = 10_000
MOST_FOLDS = 1000
MOST_CLASSES = 1000


class Limits(Reply):
    max_body_bytes: int = Field(default=128 * 2**20, ge=1)
    """A JSON request. Larger arrays go in as datasets."""
    max_upload_bytes: int = Field(default=4 * 2**30, ge=1)
    """An uploaded file: as sent, decompressed, and as float64 arrays."""
    max_dimension: int = Field(default=20_000_000, ge=1, lt=2**31)
    """The rows, and the columns, of a sparse or uploaded array; the entries of a variable."""
    max_recorded_values: int = Field(default=2_000_000, ge=1)
    """The numbers that `record_iterates` keeps; recording stops there, with a warning."""
    max_iter: int | None = Field(default=None, ge=1)
    """A cap on `solver.max_iter`."""
    max_time_limit: float | None = Field(default=None, gt=0)
    """A cap on `solver.time_limit`, in seconds."""
