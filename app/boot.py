"""The start of a server process. This module imports nothing heavy."""

from multiprocessing import forkserver

from starlette.types import ASGIApp

from app import logs
from app.execution.context import worker_context
from app.settings import ServiceSettings


def serve() -> ASGIApp:
    """The service. The workers' server starts first, so that the two load side by side."""
    settings = ServiceSettings()
    logs.configure(settings.log_level)
    if worker_context().get_start_method() == "forkserver":
        forkserver.ensure_running()
    from app.service import create_app

    return create_app(settings)
