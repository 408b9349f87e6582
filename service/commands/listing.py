"""A server's jobs, for a person to read."""

from datetime import datetime

from proxserve.schema.jobs.status import ACTIVE, Job
from service.commands.progress import describe_point
from service.commands.summary import Facts, result_facts
from service.commands.terminal import note, print_facts, print_json, print_table, warn


def show_jobs(jobs: list[Job], as_json: bool) -> None:
    if as_json:
        print_json([job.model_dump(mode="json") for job in jobs])
    elif not jobs:
        note("No jobs")
    else:
        print_table(
            ["id", "kind", "state", "objective", "created", "name"],
            ([job.id, job.kind, _state(job), _objective(job), _moment(job.created_at), job.name] for job in jobs),
        )


def show_job(job: Job, as_json: bool) -> None:
    for warning in job.result.warnings if job.result else ():
        warn(warning)
    if as_json:
        print_json(job.model_dump(mode="json"))
    else:
        print_facts(_facts(job))


def _facts(job: Job) -> Facts:
    yield "Job", job.id
    if job.name:
        yield "Name", job.name
    yield "Kind", job.kind
    yield "Status", job.status + (f", attempt {job.attempt}" if job.attempt > 1 else "")
    yield "Created", _moment(job.created_at)
    if job.progress is not None and job.status in ACTIVE:
        yield "Progress", describe_point(job.progress.model_dump())
    if job.result is not None:
        yield from result_facts(job.result)
    if job.error is not None:
        yield "Error", job.error.detail


def _state(job: Job) -> str:
    return job.result.termination if job.result else job.status


def _objective(job: Job) -> float | None:
    latest = job.result or job.progress
    return None if latest is None else latest.objective


def _moment(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"
