import sys

from proxserve.startup import loading

with loading():
    from proxserve.settings import Settings
    from worker.app import run_worker

sys.exit(run_worker(Settings()))
