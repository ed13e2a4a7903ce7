"""The start of a server process and of its workers. This module imports nothing heavy."""

import contextlib
import multiprocessing
import multiprocessing.util
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app import logs
from app.settings import ServiceSettings

if TYPE_CHECKING:
    from fastapi import FastAPI


def shun_current_folder() -> None:
    """Keep the user's own `app.py` or `numpy.py` out of the processes that this one starts.

    multiprocessing starts each with `python -c`, which looks for modules in the current folder first.
    """
    with contextlib.suppress(OSError):
        if Path(__file__).parents[2].samefile("."):
            return  # a checkout, where the current folder is how they find this package
    os.environ["PYTHONSAFEPATH"] = "1"
    if sys.flags.ignore_environment:  # pipx runs commands with -E, which they inherit
        util: Any = multiprocessing.util
        if "-P" not in (flags := util._args_from_interpreter_flags()):
            util._args_from_interpreter_flags = lambda: [*flags, "-P"]


def worker_context() -> Any:
    """How workers are made: forked from one server that has loaded the kernels, where that can be done."""
    shun_current_folder()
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
