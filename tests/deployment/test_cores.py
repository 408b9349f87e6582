import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from proxserve.runtime.container import usable_cores
from proxserve.runtime.settings import Settings
from proxserve.schema.jobs.submission import parse_submission
from tests.support.api import TINY
from worker.cores import Cores
from worker.slots import shared_slots

LARGE = TINY | {"A": np.ones((1000, 1000)), "b": np.ones(1000)}

pytestmark = pytest.mark.skipif(usable_cores() < 2, reason="there is no second core")


class NoCheckpoints:
    earlier = None

    def is_due(self):
        return False


def threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.fixture
def slots():
    with threadpool_limits(1):
        both = shared_slots(2)
        both[0].token = b"the job at hand"
        yield both


def test_a_lone_large_job_has_the_cores_until_another_starts(slots):
    cores = Cores(Settings(workers=2), slots)
    with cores.lent_to(parse_submission({"problem": LARGE}), NoCheckpoints()):
        assert threads() > 1
    assert threads() == 1
    with cores.lent_to(parse_submission({"problem": LARGE}), NoCheckpoints()) as checkpoints:
        checkpoints.is_due()
        assert threads() > 1
        slots[1].token = b"another"
        checkpoints.is_due()
        assert threads() == 1


@pytest.mark.parametrize(
    ("problem", "settings"), [(TINY, {}), (LARGE | {"lambda": None, "cv": {}}, {}), (LARGE, {"threads": 1})]
)
def test_other_jobs_keep_to_their_share(slots, problem, settings):
    with Cores(Settings(workers=2, **settings), slots).lent_to(parse_submission({"problem": problem}), NoCheckpoints()):
        assert threads() == 1
