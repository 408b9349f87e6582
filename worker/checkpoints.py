"""Keeping a running job's checkpoints in the store."""

import logging
import secrets
from time import monotonic

from redis import RedisError

from proxserve.solver.algorithms.base.state import Note
from proxserve.store.bucket import BucketUnavailable
from proxserve.store.integrity import computing_with_blobs, require_all_intact
from proxserve.store.leases import Claim
from proxserve.store.solutions import load_solution, save_solution
from proxserve.store.store import TenantStore
from worker.keeper import Keeper

WORK_PER_SAVE, LONGEST_INTERVAL_SECONDS = 50, 600
"""The solve runs this many times as long as the last save took, so that checkpoints cost it about 2 %."""

log = logging.getLogger(__name__)


class StoredCheckpoints:
    def __init__(self, store: TenantStore, claim: Claim, keeper: Keeper, seconds: float) -> None:
        self._store, self._lease, self._keeper, self._seconds = store, claim.lease, keeper, seconds
        self.earlier: Note | None = None
        self._parting: Note | None = None
        try:
            with computing_with_blobs():  # Apart from the inputs, since it is removed while the job runs.
                earlier = load_solution(store.arrays, stored) if (stored := claim.checkpoint()) else None
            self.earlier = earlier
        except (OSError, ValueError) as error:
            log.warning("job %s starts again, since its checkpoint cannot be read: %s", self._lease.job_id, error)
        self._due_at = monotonic() + seconds

    def is_due(self) -> bool:
        keeper = self._keeper
        return keeper.returning is not None if keeper.reason else monotonic() >= self._due_at and keeper.is_connected

    def save(self, checkpoint: Note) -> None:
        """Fails the solve only for a damaged input, since what was computed from it must not be resumed."""
        require_all_intact()
        if self._keeper.returning:
            self._parting = checkpoint
            return
        began = monotonic()
        try:
            self._write(checkpoint)
        except (RedisError, BucketUnavailable) as error:
            log.warning("job %s goes on without a new checkpoint: %s", self._lease.job_id, error)
        cost = monotonic() - began
        self._due_at = monotonic() + max(self._seconds, min(WORK_PER_SAVE * cost, LONGEST_INTERVAL_SECONDS))

    def save_parting(self) -> None:
        """The one from when the solve was stopped. It is written afterwards, since the store may be away."""
        if self._parting is not None:
            self._write(self._parting)

    def _write(self, checkpoint: Note) -> None:
        owner, blobs = f"checkpoint:{self._lease.job_id}:{secrets.token_hex(6)}", self._store.blobs
        self._keeper.renew()  # A checkpoint that was ahead of the trace would leave a hole in it.
        try:
            with blobs.writing(owner):
                self._lease.save_checkpoint(owner, save_solution(self._store.arrays, owner, checkpoint))
            blobs.collect()
        except OSError as error:
            log.warning("job %s: its checkpoint could not be written: %s", self._lease.job_id, error)
