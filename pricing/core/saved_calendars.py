"""Exchanges' open days, kept beside the kernels from one command to the next.

Reading an exchange's rules needs pandas, whose import takes longer than pricing a small book.
The file's name holds a digest of all that the days follow from.
"""

import contextlib
import datetime
import hashlib
import importlib.metadata
import json
import os
from collections.abc import Iterator
from pathlib import Path

from pricing.core import calendars, holidays


def _file() -> Path:
    sources = b"".join(Path(str(each.__file__)).read_bytes() for each in (calendars, holidays))
    versions = " ".join(map(importlib.metadata.version, ("exchange_calendars", "pandas")))
    digest = hashlib.sha256(sources + versions.encode()).hexdigest()[:10]
    folder = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__")
    return Path(folder, f"calendars-{digest}.json")


def _read(file: Path) -> None:
    names, records, blocks = json.loads(file.read_bytes())
    day = datetime.date.fromisoformat
    spans = {name: (day(first), day(last)) for name, (first, last) in records}
    open_days = {(name, year): list(map(day, days)) for (name, year), days in blocks}
    calendars.learn(calendars.Known(dict(names), spans, open_days))


def _write(file: Path) -> None:
    text = json.dumps([list(each.items()) for each in calendars.known()], default=str)
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.getpid()}")
    draft.write_text(text)
    draft.replace(file)


def _count() -> int:
    names, records, blocks = calendars.known()
    return len(names) + len(records) + len(blocks)


@contextlib.contextmanager
def kept() -> Iterator[None]:
    """Start from the saved days, and save any more. A damaged file or a full disk only costs time."""
    with contextlib.suppress(OSError, ValueError, TypeError, ImportError):
        _read(_file())
    before = _count()
    try:
        yield
    finally:
        if _count() > before:
            with contextlib.suppress(OSError, ImportError):
                _write(_file())
