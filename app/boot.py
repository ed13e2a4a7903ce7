"""The start of a server process. This module imports nothing heavy."""

import multiprocessing
import sys
from typing import TYPE_CHECKING, Any

from app import logs
from app.settings import ServiceSettings

if TYPE_CHECKING:
    from fastapi import FastAPI


def worker_context() -> Any:
    """How workers are made: forked from one server that has loaded the kernels, where that can be done."""
    context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload(["app.execution.preload"])
    return context


def serve() -> "FastAPI":
    """The service. The workers' server starts first, so that the two load side by side."""
    settings = ServiceSettings()
    logs.configure(settings.log_level)
    if worker_context().get_start_method() == "forkserver":
        from multiprocessing import forkserver

        forkserver.ensure_running()
    from app.service import create_app

    return create_app(settings)
