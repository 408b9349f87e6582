"""`jobs`, `status`, `watch`, `cancel` and `result`."""

from typing import Annotated, Literal

import typer

from service.commands.exits import Exit, Failure
from service.commands.flags import AsJson, Report, Server, flag

JobId = Annotated[str, typer.Argument(help="The job's id.", metavar="JOB")]


def jobs(
    server: Server,
    as_json: AsJson = False,
    status: Annotated[
        Literal["queued", "running", "completed", "failed", "cancelled"] | None, flag("Which", "Only these.")
    ] = None,
    kind: Annotated[str | None, flag("Which", "Only problems of this kind.", metavar="NAME")] = None,
    batch: Annotated[str | None, flag("Which", "Only those of this batch.", metavar="ID")] = None,
    limit: Annotated[int, flag("Which", "At most this many; default 20.", min=1, metavar="N")] = 20,
) -> None:
    """List a server's jobs, newest first."""
    from service.commands.listing import show_jobs
    from service.commands.remote import connected

    with connected(server.url, server.api_key) as client:
        show_jobs(list(client.jobs(status=status, kind=kind, batch=batch, limit=limit)), as_json)


def status(job: JobId, server: Server, as_json: AsJson = False) -> None:
    """Show a job as it is now."""
    from service.commands.listing import show_job
    from service.commands.remote import connected

    with connected(server.url, server.api_key) as client:
        show_job(client.job(job), as_json)


def cancel(job: JobId, server: Server, as_json: AsJson = False) -> None:
    """Stop a job. A running one keeps its best point."""
    from service.commands.listing import show_job
    from service.commands.remote import connected

    with connected(server.url, server.api_key) as client:
        show_job(client.cancel(job), as_json)


def watch(job: JobId, server: Server, report: Report) -> None:
    """Follow a job to its end, and show its answer. Ctrl-C leaves it running."""
    from service.commands.outputs import check_report, deliver
    from service.commands.progress import Progress
    from service.commands.remote import answer_of, connected, follow

    check_report(report)
    with connected(server.url, server.api_key) as client, Progress(is_wanted_in_logs=True) as progress:
        answer = answer_of(client, follow(client, job, progress))
    raise typer.Exit(deliver(answer, answer.job.kind, answer.job.name, report))


def result(job: JobId, server: Server, report: Report) -> None:
    """Show or save the answer of a job that has ended."""
    from proxserve.schema.jobs.status import ACTIVE
    from service.commands.outputs import check_report, deliver
    from service.commands.remote import answer_of, connected

    check_report(report)
    with connected(server.url, server.api_key) as client:
        if (now := client.job(job)).status in ACTIVE:
            raise Failure(f"the job is still {now.status}; `proxserve watch {now.id}` waits for it", Exit.FAILED)
        answer = answer_of(client, now)
    raise typer.Exit(deliver(answer, now.kind, now.name, report))
