"""Where the library meets pandas. A DataFrame is read as a book is, by `app.frames`.

Neither that nor pandas is imported until a frame is passed.
"""

import importlib.util
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from pricing.errors import bad_field

Columns = Mapping[Any, str] | Sequence[str]
Cells = Mapping[str, object] | Sequence[str]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]


class DataFrame(Protocol):
    """A pandas DataFrame, for a type checker that may have no stubs of pandas."""

    def itertuples(self) -> Any: ...


Frame = TypeVar("Frame", bound=DataFrame)


class Flags(NamedTuple):
    """The command's flags for a book. The first two are mappings, or its texts such as `spot=100`."""

    columns: Columns | None
    set: Cells | None
    solve: str | None
    date_order: DateOrder | None
    decimal: DecimalMark | None


def is_frame(value: object) -> bool:
    """Nothing is one until the caller has imported pandas."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def refuse_given(arguments: Mapping[str, object]) -> None:
    """For arguments that only a frame takes, when none was passed."""
    for name, value in arguments.items():
        if value is not None:
            raise bad_field(name, "is an argument only beside a DataFrame")


def reader() -> Any:
    """The module `app.frames`. A script of the user's that is named `app.py` must not be run for it."""
    ours = Path(__file__).resolve().parents[1] / "app"
    spec = None if "app" in sys.modules else importlib.util.find_spec("app")
    found = spec.origin if spec else getattr(sys.modules.get("app"), "__file__", None)
    if found and Path(found).resolve().parent != ours:
        raise ImportError(f"{found} hides the package `app`, which reads DataFrames; rename it.")
    import app.frames

    return app.frames
