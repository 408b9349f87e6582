import sys

from proxserve.runtime.startup import exit_on_sigterm, loading

exit_on_sigterm()
with loading():
    from proxserve.runtime.settings import Settings
    from worker.app import run_worker

sys.exit(run_worker(Settings()))
