"""Killing the roles at random and starting them again, failing Redis over, and damaging blobs."""

import threading
import time
from collections import Counter
from contextlib import suppress

import psutil

from tests.chaos.replicas import Replicas
from tests.support.damage import HARMS
from tests.support.processes import free_port

FAULTS = {
    "solver killed": 5,
    "solver frozen": 2,
    "worker killed": 2,
    "worker stopped": 1,
    "API killed": 2,
    "Redis killed": 2,
    "Redis demoted": 2,
    "blob damaged": 5,
}
WORKERS = "worker-1", "worker-2"
PROCESSES = 2 * len(WORKERS)


class Monkey(threading.Thread):
    def __init__(self, cluster, random, mean_seconds):
        super().__init__(daemon=True)
        self.port, self.done, self.calm, self.faults = free_port(), threading.Event(), threading.Event(), Counter()
        self.crashes, self.damaged, self._replicas = [], set(), Replicas(cluster)
        self._cluster, self._random, self._mean = cluster, random, mean_seconds
        self._starts = {"Redis": self._replicas.start_primary, "API": lambda: cluster.start_api("api", self.port)}
        self._starts |= {name: lambda name=name: cluster.worker(name, 2) for name in WORKERS}
        self._roles = {name: start() for name, start in self._starts.items()}
        self._down_until, self._frozen_until = {}, {}

    def run(self):
        strike_at = time.monotonic()
        while not self.done.wait(0.1):
            self._mend()
            if not self.calm.is_set() and time.monotonic() >= strike_at:
                (fault,) = self._random.choices(list(FAULTS), FAULTS.values())
                with suppress(psutil.NoSuchProcess):
                    if self._strike(fault):
                        self.faults[fault] += 1
                        strike_at = time.monotonic() + self._random.expovariate(1 / self._mean)

    def _strike(self, fault):
        victim, harm = fault.split()
        if victim == "blob":
            return self._damage()
        name = victim if victim in self._roles else self._random.choice(WORKERS)
        role = self._roles[name]
        if role.popen.poll() is not None:
            return False
        if harm == "demoted":
            self._roles[name] = self._replicas.fail_over() or role
            return self._roles[name] is not role
        solvers = psutil.Process(role.popen.pid).children()
        if name in WORKERS and not solvers:
            return False  # It is still starting.
        if victim == "solver":
            solver = self._random.choice(
                [each for each in solvers if each.status() == psutil.STATUS_RUNNING] or solvers
            )
            (solver.kill if harm == "killed" else solver.suspend)()
            self._frozen_until[solver] = (
                time.monotonic() + self._random.uniform(0.5, 2) * self._cluster.settings["lease_seconds"]
            )
        else:
            (role.popen.kill if harm == "killed" else role.popen.terminate)()
            self._down_until[name] = time.monotonic() + self._random.uniform(0, 3)
        return True

    def _damage(self):
        """A file that a solver has open, if there is one; with a bucket, a copy or the object itself."""
        files = sorted(self._cluster.folder.rglob("??/*.npy"))
        solvers = [process for name in WORKERS for process in self._roles[name].family()]
        in_use = {opened.path for process in solvers for opened in process.open_files()}
        if not files:
            return False
        path = self._random.choice((self._random.random() < 0.5 and [f for f in files if str(f) in in_use]) or files)
        self.damaged.add(path.name)
        if hasattr(self._cluster, "s3_client") and self._random.random() < 0.5:
            self._cluster.s3_client.put(f"proxserve/{path.parent.name}/{path.name}", b"damaged")
        with suppress(FileNotFoundError):
            self._random.choice(HARMS)(path)
        return True

    def _mend(self):
        for solver in [each for each, until in self._frozen_until.items() if until <= time.monotonic()]:
            del self._frozen_until[solver]
            with suppress(psutil.NoSuchProcess):
                solver.resume()
        for name, role in self._roles.items():
            if role.popen.poll() is not None and self._down_until.get(name, 0) <= time.monotonic():
                if self._down_until.pop(name, None) is None:
                    self.crashes.append(f"{name} exited by itself, with code {role.popen.returncode}")
                self._roles[name] = self._starts[name]()
