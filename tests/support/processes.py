"""Starting the real program, and waiting on conditions."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.api import Api

PROGRAM = str(Path(sys.executable).with_name("proxserve"))
ROOT = Path(__file__).parents[2]


def eventually(condition, seconds=60):
    """The first true value that `condition` returns."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not true after {seconds} s"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def clean_environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PROXSERVE_", "AWS_"))}
    return inherited | {f"PROXSERVE_{name.upper()}": str(value) for name, value in settings.items()}


def run_program(*arguments, cwd, **settings):
    command = [PROGRAM, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=clean_environment(**settings), capture_output=True, text=True, timeout=60
    )


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    """Runs in a process group of its own, as a terminal would run it, with its output in a file."""

    def __init__(self, command, folder, env):
        self._log = folder / f"output-{time.monotonic_ns()}.log"
        with self._log.open("wb") as log:
            self.popen = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log, start_new_session=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        family = self.family()
        self.popen.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(20)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()

    @property
    def output(self):
        return self._log.read_text()

    def lines(self):
        """Those of the log."""
        return [json.loads(line) for line in self.output.splitlines(True) if line[0] == "{" and line[-1] == "\n"]

    def solver_of(self, job, attempt=1):
        """The process that runs this attempt, from a log at the level `info`."""
        starts = f"job {job['id']}: attempt {attempt} starts"
        return psutil.Process(
            eventually(lambda: [line for line in self.lines() if line["message"] == starts])[0]["process"]
        )

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()

    def wait_for(self, pattern):
        def printed():
            assert self.popen.poll() is None, self.output
            return re.search(pattern, self.output)

        return eventually(printed, seconds=180)

    def family(self):
        if self.popen.poll() is not None:
            return []
        itself = psutil.Process(self.popen.pid)
        return [itself, *itself.children(recursive=True)]

    def press_ctrl_c(self):
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.popen.wait(30)


class Server(Process):
    """`proxserve serve` on a free port, ready for jobs. Keywords become PROXSERVE_* settings."""

    def __init__(self, folder, data="data", program=PROGRAM, workers=2, wrapper=(), **settings):
        self.data = folder / data
        command = [*wrapper, program, "serve", "--port", "0", "--data-dir", str(self.data)]
        command += ["--workers", str(workers)] if workers else []
        super().__init__(command, folder, clean_environment(**settings))
        try:
            self.url = self.wait_for(r"ready at (\S+)\n")[1]
        except BaseException:
            self.__exit__()
            raise
        self.api = Api(self.url)

    def __exit__(self, *_):
        if hasattr(self, "api"):
            self.api.close()
        super().__exit__()

    def child(self, word):
        """The launcher's own child whose command line has this word in it."""
        children = psutil.Process(self.popen.pid).children()
        return next(child for child in children if alive(child) and any(word in part for part in child.cmdline()[:4]))

    def solvers(self):
        return [process for process in self.child("worker").children() if alive(process)]

    def blobs(self):
        return set((self.data / "blobs").glob("??/*.npy"))
