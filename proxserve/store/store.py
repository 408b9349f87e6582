"""All the stores, over one connection pool."""

from functools import cache

from proxserve.runtime.settings import Settings
from proxserve.store.admission import Admission
from proxserve.store.arrays import Arrays
from proxserve.store.batches import Batches
from proxserve.store.blobs import Blobs
from proxserve.store.bucket import Bucket
from proxserve.store.connection import DEFAULT_TENANT, Connection
from proxserve.store.dataset_record import DatasetRecord
from proxserve.store.datasets import Datasets
from proxserve.store.folder import Folder
from proxserve.store.folds import Folds
from proxserve.store.jobs import EVENTS_CHANNEL, Jobs
from proxserve.store.leases import Leases
from proxserve.store.outbox import Outbox
from proxserve.store.presence import Presence
from proxserve.store.queue import JobQueue
from proxserve.store.statistics import Statistics

EXPIRED_AT_ONCE = 200


def open_files(settings: Settings) -> Folder:
    if settings.bucket_url is None:
        return Folder(settings.blob_dir)
    return Bucket(settings.bucket_url, settings.blob_dir, settings.cache_bytes)


class Store:
    """What belongs to no tenant. Records and arrays are reached through `of`."""

    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise ValueError("PROXSERVE_REDIS_URL is not set")
        self.redis_url, self.limits, self.root_path = settings.redis_url, settings.limits, settings.root_path
        self.connection = connection = Connection(settings.redis_url)
        self.redis = connection.redis
        self.queue = JobQueue(settings.redis_url)
        self.blobs = Blobs(connection, open_files(settings), DEFAULT_TENANT, 0)
        self.leases = Leases(connection, self.queue, settings.lease_seconds, settings.max_attempts)
        self.folds = Folds(connection, self.queue, settings.lease_seconds)
        self.presence = Presence(connection, settings.lease_seconds)
        self.outbox = Outbox(connection)
        self.statistics = Statistics(connection)
        self._of = cache(lambda tenant, quota: TenantStore(self, tenant, quota))

    def of(self, tenant: str, has_quota: bool = True) -> "TenantStore":
        """Workers write with no quota: an accepted job is not failed for want of room."""
        return self._of(tenant, self.limits.max_stored_bytes if has_quota else 0)

    def beat(self) -> None:
        """A subscriber that does not hear this is cut off from the primary."""
        self.redis.publish(EVENTS_CHANNEL, "beat")

    def expire(self) -> None:
        """Remove the jobs and datasets that are past their retention, a few at a time."""
        ages = {"jobs": self.limits.job_retention_seconds, "datasets": self.limits.dataset_retention_seconds}
        for records, seconds in ages.items():
            is_more = seconds > 0
            while is_more:
                expired = self.connection.call(f"expire_{records}", max(1, int(seconds * 1000)), EXPIRED_AT_ONCE)
                is_more = expired == EXPIRED_AT_ONCE
        self.blobs.collect()


class TenantStore:
    """All that one tenant can reach."""

    def __init__(self, store: Store, tenant: str, quota: int) -> None:
        connection, limits = store.connection, store.limits
        self.blobs = Blobs(connection, store.blobs.files, tenant, quota)
        self.arrays = Arrays(self.blobs)
        self.datasets = Datasets(connection, self.blobs, tenant, limits.dataset_retention_seconds)
        self.jobs = Jobs(connection, self.blobs, tenant, limits.job_retention_seconds, store.root_path)
        self.batches = Batches(connection, self.blobs, self.jobs, tenant)
        self.admission = Admission(connection, store.queue, self.jobs, tenant, limits)

    def find_dataset(self, dataset_id: str) -> DatasetRecord | None:
        """An upload or, for a job's id, the arrays that the job keeps."""
        if not dataset_id.startswith("job_"):
            return self.datasets.get(dataset_id)
        job, spec = self.jobs.get(dataset_id), self.jobs.spec(dataset_id)
        if job is None or spec is None or not spec.inputs:
            return None
        arrays = {field: given.array for field, given in spec.inputs.items()}
        times = {"created_at": job.created_at, "expires_at": job.expires_at}
        return DatasetRecord.model_validate({"id": dataset_id, "format": "job", "arrays": arrays, **times})
