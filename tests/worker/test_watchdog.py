import math
import subprocess
import sys

import psutil
import pytest

from proxserve.store.leases import Leases
from tests.support.processes import eventually
from tests.support.stores import submit
from worker.slots import Slot
from worker.watchdog import Watchdog


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_process_that_computes_keeps_its_lease_though_it_cannot_renew_it(store, own, is_frozen):
    job_id = submit(store)
    lease = Leases(store.connection, store.queue, 0, 3).claim().lease
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as child:
        try:
            process = psutil.Process(child.pid)
            watchdog = Watchdog(store.leases, [Slot(child.pid, job_id.encode(), lease.token.encode(), math.inf)], 60)
            if is_frozen:
                process.suspend()
                eventually(lambda: process.status() == psutil.STATUS_STOPPED)
            watchdog.look()
            before = process.cpu_times().user
            eventually(lambda: is_frozen or process.cpu_times().user > before)
            watchdog.look()
            store.leases.recover()
        finally:
            child.kill()
    assert own.jobs.get(job_id).status == ("queued" if is_frozen else "running")
