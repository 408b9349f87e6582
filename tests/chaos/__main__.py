"""`make chaos`: mixed jobs, while processes are killed, Redis fails over and blobs are damaged, all at random."""

import argparse
import random
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import httpx
import numpy as np

from tests.chaos import workload
from tests.chaos.monkey import PROCESSES, Monkey
from tests.support.api import ENDLESS, TINY, Api, saved
from tests.support.cluster import Cluster
from tests.support.processes import eventually
from tests.support.receiver import Receiver

PATIENCE_SECONDS = 180
# Three losses would fail a job by design, and here they can befall any.
SETTINGS = {"lease_seconds": 3, "checkpoint_seconds": 0.2, "max_attempts": 1000, "webhook_networks": "127.0.0.1"}


class Client(Api):
    """It does what the docs ask of a client: the same request again after a 503 or a broken connection."""

    def send(self, request, **options):
        def answered():
            with suppress(httpx.TransportError):
                response = Api.send(self, request, **options)
                return response.status_code != 503 and response

        return eventually(answered, PATIENCE_SECONDS)

    def all_jobs(self, **filters):
        page = self.read("/v1/jobs", limit=1000, **filters)
        return page["items"] + (self.all_jobs(**filters | {"cursor": page["next"]}) if page["next"] else [])


def outcome(job):
    return {name: job[name] for name in ("status", "attempt", "finished_at", "result", "error")}


class Trial:
    def __init__(self, api, receiver, chance, damaged):
        self.api, self.receiver, self.chance, self.damaged = api, receiver, chance, damaged
        self.noticed, self.cured = Counter(), {}
        self.accepted, self.cancelled, self.first_seen = {}, set(), {}
        self.uploads = self.upload()

    def upload(self):
        return {name: {"dataset": self.api.upload(saved(np.save, workload.DATA[name]))["id"]} for name in "Ab"}

    def is_damage(self, error, what):
        """Whether the error names a blob that really was damaged."""
        is_named = "is damaged" in error["detail"] and any(name in error["detail"] for name in list(self.damaged))
        self.noticed[what] += is_named
        return is_named

    def body(self, kind, seed):
        body = workload.request(kind, seed) | {"priority": self.chance.choice(["low", "normal", "high"])}
        body["problem"] = body["problem"] | (self.uploads if kind == "dataset" else {})
        return body | ({"webhook": {"url": self.receiver.url}} if self.chance.random() < 0.2 else {})

    def submit(self, most):
        count = min(most, self.chance.choice(9 * [1] + [10]))
        kinds = self.chance.choices(list(workload.SHARES), workload.SHARES.values(), k=count)
        cases = [(kind, self.chance.randrange(workload.VARIANTS)) for kind in kinds]
        bodies, key = [self.body(*case) for case in cases], {"Idempotency-Key": str(len(self.accepted))}
        path, body = ("/v1/jobs", bodies[0]) if count == 1 else ("/v1/batches", {"jobs": bodies})
        while (reply := self.api.post(path, json=body, headers=key)).is_error:
            assert self.is_damage(reply.json(), "submissions"), reply.text
            self.upload()  # The cure that the error names.
        reply = reply.json()
        jobs = reply.get("jobs", [reply])
        self.accepted |= {job["id"]: case for job, case in zip(jobs, cases, strict=True)}
        if self.chance.random() < 0.03:
            self.cancelled.add(jobs[-1]["id"])
            self.api.post(jobs[-1]["links"]["cancel"])

    def look(self, jobs):
        """Whether all have ended."""
        for job in jobs:
            if job["finished_at"]:
                self.first_seen.setdefault(job["id"], outcome(job))
        return all(job["finished_at"] and (job["webhook"] or {}).get("status") != "pending" for job in jobs)

    def faults(self, lines):
        """By kind, a sentence for each."""
        found = {"lost": [], "finished twice": [], "wrong": []}
        jobs = {job["id"]: job for job in self.api.all_jobs()}
        if (counted := self.api.metric("jobs_ended_total")) > len(jobs):
            found["finished twice"].append(f"the store counted {counted:g} endings")
        endings = Counter(
            line["job_id"] for line in lines if re.fullmatch(r"job \w+: \w+ in [\d.]+ s", line["message"])
        )
        for job_id, case in self.accepted.items():
            if not (job := jobs.get(job_id)) or not job["finished_at"]:
                found["lost"].append(f"{job_id} is {job['status'] if job else 'unknown'}")
                continue
            seen = [self.first_seen.get(job_id), *(outcome(each.job) for each in self.receiver.about(job))]
            if endings[job_id] > 1 or any(each not in (None, outcome(job)) for each in seen):
                found["finished twice"].append(f"{job_id} has had two outcomes")
            if mistake := self.mistake(job, case):
                found["wrong"].append(f"{job_id}, {case}: {mistake}")
        found["finished twice"] += [f"{job_id} was made by a retry" for job_id in jobs.keys() - self.accepted.keys()]
        return found

    def idle_processes(self):
        """Once it is calm, every solver process must take a job again."""
        batch = self.api.post("/v1/batches", json={"jobs": PROCESSES * [{"problem": TINY, "solver": ENDLESS}]}).json()
        with suppress(AssertionError):
            eventually(lambda: self.api.read(batch["links"]["self"])["counts"]["running"] >= PROCESSES)
            return []
        return ["some solver process takes no jobs"]

    def mistake_after_cure(self, case):
        """Sent again with its data, as the error advises, it must get its answer."""
        if case not in self.cured:
            self.upload()
            job = self.api.solve_request(self.body(*case))
            self.cured[case] = f"again: {job['error']}" if job["error"] else workload.mistake(*case, job)
        return self.cured[case]

    def mistake(self, job, case):
        if job["webhook"] and not self.receiver.about(job):
            return "its webhook did not come"
        if job["error"] and self.is_damage(job["error"], "jobs"):
            return self.mistake_after_cure(case)
        if job["status"] != "completed":
            return (
                None
                if job["status"] == "cancelled" and job["id"] in self.cancelled
                else f"{job['status']}: {job['error']}"
            )
        points = self.api.read(job["links"]["trace"])["points"]
        is_continuous = all(
            a["seconds"] <= b["seconds"]
            and 0 < b["iteration"] - a["iteration"] <= (1 if b["iteration"] <= 2000 else 0.02 * b["iteration"])
            for a, b in pairwise(points)
        )
        if points[0]["iteration"] or points[-1]["iteration"] != job["result"]["iterations"] or not is_continuous:
            return "its trace is broken"
        if (reply := self.api.get(job["links"]["self"], params={"include": "solution"})).is_error:
            return self.mistake_after_cure(case) if self.is_damage(reply.json(), "solutions") else reply.text
        return workload.mistake(*case, reply.json())


def run(folder, options):
    chance = random.Random(options.seed)
    with Cluster(folder, **SETTINGS) as cluster, Receiver() as receiver:
        if options.bucket:
            cluster.bucket()
        monkey = Monkey(cluster, random.Random(chance.random()), options.every)
        api = cluster.enter_context(Client(f"http://127.0.0.1:{monkey.port}"))
        api.read("/readyz")
        trial, began = Trial(api, receiver, chance, monkey.damaged), time.monotonic()
        monkey.start()
        try:
            while (left := options.jobs - len(trial.accepted)) > 0:
                trial.submit(left)
                trial.look(api.read("/v1/jobs")["items"])
                time.sleep(chance.uniform(0, 0.3))  # Spreads the jobs over many faults.
            with suppress(AssertionError):  # What has not ended by then is reported as lost.
                eventually(lambda: time.sleep(1) or trial.look(api.all_jobs()), PATIENCE_SECONDS)
            seconds = time.monotonic() - began
            monkey.calm.set()
            jobs, faults = api.all_jobs(), trial.faults(cluster.lines())
            faults["left broken"] = monkey.crashes + trial.idle_processes()
        finally:
            monkey.done.set()
            monkey.join()
    resumed = sum("checkpoint" in job["result"]["plan"][-1] for job in jobs if job["result"])
    statuses = dict(Counter(job["status"] for job in jobs))
    print(f"{len(trial.accepted)} jobs in {seconds:.0f} s, seed {options.seed}: {statuses}")
    print(f"faults: {dict(sorted(monkey.faults.items()))}")
    print(f"{sum(job['attempt'] > 1 for job in jobs)} jobs took several attempts; {resumed} ended from a checkpoint")
    print(f"refused, with the damaged blob named: {dict(trial.noticed)}")
    for sentences in faults.values():
        print(*sentences[:20], sep="\n", end="\n" * bool(sentences))
    print(", ".join(f"{len(sentences)} {name}" for name, sentences in faults.items()))
    return not any(faults.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--every", type=float, default=2.5, help="mean seconds between faults")
    parser.add_argument("--bucket", action="store_true", help="keep the arrays in a local S3 server")
    options = parser.parse_args()
    if not shutil.which("redis-server"):
        sys.exit("this needs redis-server")
    folder = Path(tempfile.mkdtemp(prefix="proxserve-chaos-"))
    if not run(folder, options):
        sys.exit(f"the logs are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
