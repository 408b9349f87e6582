"""Child processes that are restarted when they die, and that die with their parent."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from proxserve.runtime.settings import Settings
from service.launch.resources import CannotStart

MOST_RESTARTS_PER_MINUTE = 5
_PR_SET_PDEATHSIG = 1
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

log = logging.getLogger(__name__)


def python_module(module: str, *arguments: str) -> list[str]:
    # -P keeps the current folder, which may have a service.py or worker.py of its own, off the import path.
    return [sys.executable, "-P", "-m", module, *arguments]


def environment(settings: Settings, threads: int) -> dict[str, str]:
    """Passes on what flags may have changed, and sizes BLAS, which reads its variables only as it loads."""
    ours = {
        "REDIS_URL": settings.redis_url,
        "BLOB_URL": settings.bucket_url or settings.blob_dir.resolve(),
        "DATA_DIR": settings.data_dir.resolve(),
        "WORKERS": settings.workers,
        "HOST": settings.host,
        "PORT": settings.port,
        "ROOT_PATH": settings.root_path,
        "ALLOW_ANONYMOUS": settings.allow_anonymous,
    }
    if "max_memory_bytes" in settings.model_fields_set:
        ours["MAX_MEMORY_BYTES"] = settings.max_memory_bytes
    return {
        # NumPy and SciPy each have an OpenBLAS, and the idle threads of one would spin while the other works.
        "OPENBLAS_THREAD_TIMEOUT": "16",
        **os.environ,
        **{f"PROXSERVE_{name}": str(value) for name, value in ours.items()},
        **dict.fromkeys(_THREAD_VARIABLES, str(threads)),
    }


@dataclass
class Child:
    name: str
    command: list[str]
    env: Mapping[str, str] | None = None
    inherits: tuple[int, ...] = ()
    """File descriptors."""
    orphan_signal: signal.Signals = signal.SIGKILL
    """What it gets, on Linux, if the launcher is killed outright."""
    on_death: Callable[[], None] = lambda: None
    _process: subprocess.Popen[bytes] | None = None
    _failures: list[float] = field(default_factory=list)

    def start(self) -> None:
        parent, libc = os.getpid(), ctypes.CDLL(None)

        def tie_to_parent() -> None:
            if sys.platform == "linux":
                libc.prctl(_PR_SET_PDEATHSIG, self.orphan_signal)
                if os.getppid() != parent:
                    os._exit(1)

        # A session of its own keeps Ctrl-C from it, so that the launcher can stop things in order.
        self._process = subprocess.Popen(
            self.command,
            env=self.env,
            stdin=subprocess.DEVNULL,
            pass_fds=self.inherits,
            start_new_session=True,
            preexec_fn=tie_to_parent,
        )

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def revive(self) -> None:
        if self._process is None or self.running:
            return
        code = self._process.returncode
        self.kill()
        self.on_death()
        if code not in (0, -signal.SIGKILL, -signal.SIGTERM):  # Being killed does not mean that it cannot run.
            now = time.monotonic()
            self._failures = [*(failure for failure in self._failures if failure > now - 60), now]
        if len(self._failures) > MOST_RESTARTS_PER_MINUTE:
            raise CannotStart(f"the {self.name} keeps exiting, last with code {code}")
        log.warning("the %s exited with code %s; restarting it", self.name, code)
        self.start()

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def kill(self) -> None:
        """With any children of its own."""
        if self._process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None
