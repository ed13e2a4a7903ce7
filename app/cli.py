"""The `fgt-pricer` command. It imports the pricer only when it needs it, so `--help` is quick."""

import os
from typing import Annotated

import typer
from pydantic import ValidationError

from app.settings import PREFIX, ServiceSettings

main = typer.Typer(
    name="fgt-pricer", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


@main.callback()
def _commands() -> None:
    """Option prices with delta, gamma and an error estimate."""


@main.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="Port.", min=0, max=65535, show_default="8000")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Server processes.", min=1, show_default="1")
    ] = None,
) -> None:
    """Run the REST service. Flags override the FGT_PRICER_* environment variables."""
    import uvicorn

    try:
        settings = ServiceSettings()
    except ValidationError as error:
        for fault in error.errors():
            typer.echo(f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}", err=True)
        raise typer.Exit(2) from None
    # Requests are the unit of parallel work; threads inside BLAS would only fight over the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    uvicorn.run(
        "app.service:create_app",
        factory=True,
        host=host or settings.host,
        port=settings.port if port is None else port,
        workers=workers or settings.workers,
        access_log=False,
    )
