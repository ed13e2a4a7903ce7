"""The `fgt-pricer` command. It imports the pricer only when it needs it, so `--help` is quick."""

import atexit
import contextlib
import gc
import importlib.util
import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic import ValidationError
from typer import Option

from app import logs
from app.execution.context import shun_current_folder
from app.settings import METRICS_FOLDER, PREFIX, ServiceSettings

_FILE_HELP = "A JSON request, list or batch, or a CSV or .xlsx book; - for standard input."
_QUOTES_HELP = "A JSON request, or a CSV or .xlsx chain of quotes; - for standard input."
_ApiKey = Annotated[str | None, Option(help="The service's key.", envvar=f"{PREFIX}API_KEY")]
_DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, Option(help="Whether 03/04/2027 has its day or its month first.")
]
_Decimal = Annotated[
    Literal["point", "comma"] | None, Option(help="The decimal mark of a CSV file.")
]
_Column = Annotated[
    list[str] | None,
    Option(
        metavar="HEADER=FIELD", help="Read a header of the file's as this field; may be repeated."
    ),
]
_Set = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Fill a field on every row; may be repeated."),
]
_Sheet = Annotated[str | None, Option(help="The workbook's sheet, by its name.")]

main = typer.Typer(
    name="fgt-pricer", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from pricing.version import VERSION

        typer.echo(f"fgt-pricer {VERSION}")
        raise typer.Exit


_Version = Annotated[
    bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]


@contextlib.contextmanager
def _loading() -> Iterator[None]:
    """Imports make many objects that live to the end, so keep Python's collector off them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


@main.callback()
def _commands(version: _Version = False) -> None:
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
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help=_FILE_HELP)],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write the results here; a name in .xlsx gets a workbook."),
    ] = None,
    url: Annotated[str | None, Option(help="Price through the service at this address.")] = None,
    api_key: _ApiKey = None,
    scheduler: Annotated[
        str | None, Option(help="Price on the Dask cluster with this scheduler.")
    ] = None,
    date_order: _DateOrder = None,
    decimal: _Decimal = None,
    solve: Annotated[
        Literal["volatility"] | None,
        Option(help="Find this from each trade's price, or from its bid and ask."),
    ] = None,
    column: _Column = None,
    fill: _Set = None,
    sheet: _Sheet = None,
    model: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Price every trade under this fit from calibrate, or this model."
        ),
    ] = None,
) -> None:
    """Price a file of trades. Exits with 1 if a trade failed, and with 2 if nothing could be priced."""
    if url and scheduler:
        raise typer.BadParameter("give either --url or --scheduler")
    with _loading():
        from app.books import Options
        from app.cli.price import Venue, price_file
        from pricing.core import saved_calendars

    context.with_resource(saved_calendars.kept())
    settings = _settings()
    options = Options(
        date_order=date_order,
        decimal=decimal,
        solve=solve,
        column=tuple(column or ()),
        set=tuple(fill or ()),
        sheet=sheet,
    )
    venue = Venue(settings, url, api_key, scheduler or settings.dask_scheduler)
    raise typer.Exit(price_file(file, output, options, venue, model))


def _by_name(flag: str, settings: list[str] | None) -> dict[str, float]:
    values = {}
    for setting in settings or ():
        name, _, text = map(str.strip, setting.partition("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or name in values:
            message = f"{setting!r} should be NAME=VALUE, such as kappa=2, with each name once"
            raise typer.BadParameter(message, param_hint=flag)
        values[name] = value
    return values


@main.command()
def calibrate(
    file: Annotated[str, typer.Argument(metavar="FILE", help=_QUOTES_HELP)],
    model: Annotated[str | None, Option(help="The type of model, such as heston.")] = None,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter; may be repeated.")
    ] = None,
    start: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Search from here first; may be repeated."),
    ] = None,
    time_limit: Annotated[float | None, Option(help="Seconds of computing.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Write the result here.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the smiles to this PNG, SVG or PDF.")] = None,
    url: Annotated[str | None, Option(help="Fit through the service at this address.")] = None,
    api_key: _ApiKey = None,
    date_order: _DateOrder = None,
    decimal: _Decimal = None,
    column: _Column = None,
    fill: _Set = None,
    sheet: _Sheet = None,
) -> None:
    """Fit a model to quotes. Exits with 1 if the fit did not converge, and with 2 if there is none."""
    fixed, starts = _by_name("--fix", fix), _by_name("--start", start)
    from app.books import Options
    from app.cli.calibration import Choices, calibrate_file
    from app.cli.price import Venue

    options = Options(
        date_order=date_order,
        decimal=decimal,
        column=tuple(column or ()),
        set=tuple(fill or ()),
        sheet=sheet,
    )
    choices = Choices(model, fixed, starts, time_limit)
    venue = Venue(_settings(), url, api_key, None)
    raise typer.Exit(calibrate_file(file, output, plot, options, choices, venue))
