"""How worker processes are made. This module imports nothing heavy."""

import contextlib
import multiprocessing.util
import os
import sys
from pathlib import Path
from typing import Any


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
    """The multiprocessing context. Except on Windows, it forks a server that has loaded the kernels."""
    shun_current_folder()
    context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload(["app.preload"])
    return context
