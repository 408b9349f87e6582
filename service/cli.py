"""The command line. Commands import what they need when they run, so that `--help` is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from proxserve.runtime.startup import exit_on_sigterm, loading, replace_process
from service.commands import exits, jobs, solving
from service.commands.flags import QuickHelp, Sectioned, with_groups
from service.launch.resources import CannotStart, local_url, url_of

if TYPE_CHECKING:
    from proxserve.runtime.settings import Settings

app = typer.Typer(
    cls=QuickHelp,
    help="Optimization as a service. Solve a file here or on a server, look after jobs, or run the service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
app.command(cls=Sectioned, epilog=exits.HELP)(with_groups(solving.solve))
app.command(cls=Sectioned, epilog=exits.HELP)(with_groups(solving.fit))
app.command(cls=Sectioned, epilog=exits.HELP)(with_groups(solving.complete))
app.command(cls=Sectioned)(with_groups(jobs.jobs))
app.command(cls=Sectioned)(with_groups(jobs.status))
app.command(cls=Sectioned, epilog=exits.HELP)(with_groups(jobs.watch))
app.command(cls=Sectioned)(with_groups(jobs.cancel))
app.command(cls=Sectioned, epilog=exits.HELP)(with_groups(jobs.result))

_AS_SETTINGS = "Every option can also be set as PROXSERVE_NAME."

Host = Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="0 picks a free port.", min=0, max=65535, show_default="8000")]
DataDir = Annotated[Path | None, typer.Option(help="Where jobs and datasets are kept.", show_default=".proxserve")]
Workers = Annotated[int | None, typer.Option(help="Solver processes.", min=1, show_default="one per core, up to 8")]
RootPath = Annotated[
    str | None, typer.Option(help="The path under which a reverse proxy serves the API, such as /solver.")
]
AllowAnonymous = Annotated[
    bool | None, typer.Option("--allow-anonymous", help="Listen beyond loopback though PROXSERVE_API_KEYS is not set.")
]


@app.command(epilog=_AS_SETTINGS)
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    allow_anonymous: AllowAnonymous = None,
    root_path: RootPath = None,
) -> None:
    """Run the API, the workers and the store on this machine."""
    exit_on_sigterm()
    with exits.one_line_errors():
        settings = _settings(
            host=host,
            port=port,
            data_dir=data_dir,
            workers=workers,
            allow_anonymous=allow_anonymous,
            root_path=root_path,
        )
        with loading():
            from service.launch.launcher import Launcher
        Launcher(settings).run()


@app.command(epilog=_AS_SETTINGS)
def api(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    allow_anonymous: AllowAnonymous = None,
    root_path: RootPath = None,
) -> None:
    """Run only the API, against PROXSERVE_REDIS_URL."""
    exit_on_sigterm()
    with exits.one_line_errors():
        settings = _role_settings(
            host=host, port=port, data_dir=data_dir, allow_anonymous=allow_anonymous, root_path=root_path
        )
        with loading():
            from service.launch.preflight import listen_safely, require_stores
            from service.server import run_api
        listener = listen_safely(settings)
        require_stores(settings)
    print(f"proxserve api is listening at {url_of(listener)}", flush=True)
    run_api(settings, listener)


@app.command(epilog=_AS_SETTINGS)
def worker(data_dir: DataDir = None, workers: Workers = None) -> None:
    """Run only a worker, against PROXSERVE_REDIS_URL."""
    exit_on_sigterm()
    with exits.one_line_errors():
        settings = _role_settings(data_dir=data_dir, workers=workers)
        with loading():
            from service.launch.children import environment, python_module
            from service.launch.preflight import require_stores
        require_stores(settings)
    replace_process(python_module("worker"), environment(settings, settings.threads_per_worker))


@app.command()
def probe(role: Annotated[Literal["api", "worker"], typer.Argument()], host: Host = None, port: Port = None) -> None:
    """Exit with 0 if that role is up on this machine, for a container's health check."""
    from service.launch.probes import api_answers, worker_is_present

    with exits.one_line_errors():
        settings = _settings(host=host, port=port) if role == "api" else _role_settings()
        url = local_url(settings.host, settings.port)
        if not (api_answers(url, "/healthz") if role == "api" else worker_is_present(settings)):
            raise CannotStart(f"the {role} is not up")


def _settings(**flags: Any) -> "Settings":
    from pydantic import ValidationError

    from proxserve.runtime.settings import Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise CannotStart(f"PROXSERVE_{str(first['loc'][0]).upper()} cannot be used: {cause}") from None


def _role_settings(**flags: Any) -> "Settings":
    settings = _settings(**flags)
    if settings.redis_url is None:
        raise CannotStart("PROXSERVE_REDIS_URL is not set; `proxserve serve` runs everything with an embedded store")
    return settings
