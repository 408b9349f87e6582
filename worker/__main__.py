import sys

from proxserve.startup import exit_on_sigterm, loading

exit_on_sigterm()
with loading():
    from proxserve.settings import Settings
    from worker.app import run_worker

sys.exit(run_worker(Settings()))
