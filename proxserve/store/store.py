"""All the stores, over one connection pool."""

from proxserve.settings import Settings
from proxserve.store.arrays import Arrays
from proxserve.store.blobs import Blobs
from proxserve.store.connection import connect
from proxserve.store.datasets import DatasetRecord, Datasets
from proxserve.store.folds import Folds
from proxserve.store.jobs import Jobs
from proxserve.store.leases import Leases
from proxserve.store.presence import Presence
from proxserve.store.queue import JobQueue


class Store:
    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise ValueError("PROXSERVE_REDIS_URL is not set")
        self.redis_url = settings.redis_url
        self.redis = connect(settings.redis_url)
        self.queue = JobQueue(settings.redis_url)
        self.blobs = Blobs(self.redis, settings.blob_dir)
        self.arrays = Arrays(self.blobs)
        self.datasets = Datasets(self.redis, self.blobs)
        self.jobs = Jobs(self.redis, self.blobs)
        self.leases = Leases(self.redis, self.queue, settings.lease_seconds)
        self.folds = Folds(self.redis, self.queue, settings.lease_seconds)
        self.presence = Presence(self.redis, settings.lease_seconds)

    def find_dataset(self, dataset_id: str) -> DatasetRecord | None:
        """An upload or, for a job's id, the arrays that the job keeps."""
        if not dataset_id.startswith("job_"):
            return self.datasets.get(dataset_id)
        job, spec = self.jobs.get(dataset_id), self.jobs.spec(dataset_id)
        if job is None or spec is None or not spec.inputs:
            return None
        arrays = {field: given.array for field, given in spec.inputs.items()}
        return DatasetRecord(id=dataset_id, format="job", created_at=job.created_at, arrays=arrays)
