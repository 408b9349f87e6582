import sys

from proxserve.settings import Settings
from worker.app import run_worker

sys.exit(run_worker(Settings()))
