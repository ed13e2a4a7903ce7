"""The `fgt-pricer` command. It imports the pricer only when it needs it, so `--help` is quick."""

import contextlib
import importlib.util
import os
import tempfile
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic import ValidationError
from typer import Option

from app import logs
from app.execution.context import shun_current_folder
from app.settings import METRICS_FOLDER, PREFIX, ServiceSettings

_FILE_HELP = "A JSON request, list or batch, or a CSV book; - for standard input."

main = typer.Typer(
    name="fgt-pricer", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


@main.callback()
def _commands() -> None:
    """Option prices with delta, gamma and an error estimate."""
    # Trades are the unit of parallel work; threads inside BLAS would only fight over the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    shun_current_folder()


def _settings() -> ServiceSettings:
    try:
        return ServiceSettings()
    except ValidationError as error:
        for fault in error.errors():
            typer.echo(f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}", err=True)
        raise typer.Exit(2) from None


@main.command()
def serve(
    host: Annotated[
        str | None, Option(help="Address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(help="Port.", min=0, max=65535, show_default="8000")] = None,
    workers: Annotated[
        int | None, Option(help="Server processes.", min=1, show_default="1")
    ] = None,
) -> None:
    """Run the REST service. Flags override the FGT_PRICER_* environment variables."""
    import uvicorn

    settings = _settings()
    workers = workers or settings.workers
    if settings.dask_scheduler and not importlib.util.find_spec("distributed"):
        typer.echo(f"{PREFIX}DASK_SCHEDULER: needs the extra; install fgt-pricer[dask]", err=True)
        raise typer.Exit(2)
    logs.configure(settings.log_level)
    with contextlib.ExitStack() as stack:
        os.environ[f"{PREFIX}WORKERS"] = str(workers)  # each server process reads the settings anew
        if workers > 1:
            folder = tempfile.TemporaryDirectory(prefix="metrics-")
            os.environ[METRICS_FOLDER] = stack.enter_context(folder)
        uvicorn.run(
            "app.boot:serve",
            factory=True,
            host=host or settings.host,
            port=settings.port if port is None else port,
            workers=workers,
            http="app.server.protocol:NeverUpgraded",
            ws="none",
            access_log=False,
            log_config=None,
            proxy_headers=False,
            timeout_keep_alive=75,  # longer than a proxy's, so that the proxy is the one to close
            timeout_worker_healthcheck=120,  # compiling a kernel can hold a worker for long
        )


@main.command()
def price(
    file: Annotated[str, typer.Argument(metavar="FILE", help=_FILE_HELP)],
    output: Annotated[Path | None, Option("--output", "-o", help="Write the results here.")] = None,
    url: Annotated[str | None, Option(help="Price through the service at this address.")] = None,
    api_key: Annotated[
        str | None, Option(help="The service's key.", envvar=f"{PREFIX}API_KEY")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Price on the Dask cluster with this scheduler.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        Option(help="Whether 03/04/2027 has its day or its month first."),
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="The decimal mark of a CSV book.")
    ] = None,
    solve: Annotated[
        Literal["volatility"] | None,
        Option(help="Find this from each trade's price, or from its bid and ask."),
    ] = None,
) -> None:
    """Price a file of trades. Exits with 1 if a trade failed, and with 2 if nothing could be priced."""
    if url and scheduler:
        raise typer.BadParameter("give either --url or --scheduler")
    from app.books import Options
    from app.cli.price import Venue, price_file

    settings = _settings()
    options = Options(date_order=date_order, decimal=decimal, solve=solve)
    venue = Venue(settings, url, api_key, scheduler or settings.dask_scheduler)
    raise typer.Exit(price_file(file, output, options, venue))
