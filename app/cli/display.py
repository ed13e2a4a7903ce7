"""Results for a person at a terminal."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from app.books.columns import ASKED_GREEKS
from app.books.printable import printable


@contextlib.contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if that is a terminal, and the function that moves it on."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    hidden = not console.is_terminal
    with Progress(
        *columns, console=console, transient=True, disable=hidden, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Pricing", total=total)
        yield lambda count: bar.advance(task, count)


def _plain(text: str) -> Text:
    """A user's text, with no markup or control codes for the terminal to act on."""
    return Text(printable(text))


def _figure(value: Any, digits: int) -> str:
    if isinstance(value, list):
        diagonal = [each[i] if isinstance(each, list) else each for i, each in enumerate(value)]
        return "\n".join(_figure(each, digits) for each in diagonal)
    return "" if value is None else f"{value:.{digits}g}"


def show(entries: Sequence[dict[str, Any]]) -> None:
    """Print batch entries as a table, and their errors under it. A basket shows gamma's diagonal."""
    results = [entry["result"] for entry in entries if entry["result"]]
    asked = [name for name in ASKED_GREEKS if any(each[name] is not None for each in results)]
    table = Table("Trade", box=box.SIMPLE_HEAD, pad_edge=False)
    notes = list[Text]()
    for heading in ("price", "±", "delta", "gamma", *asked):
        table.add_column(heading.capitalize(), justify="right", overflow="fold")
    table.add_column("Engine", overflow="fold")
    for number, entry in enumerate(entries, 1):
        label = entry["id"] or str(number)
        result = entry["result"]
        if result is None:
            table.add_row(_plain(label), "failed", style="red")
            notes.append(_plain(f"{label}: {entry['error']['detail']}"))
            continue
        report = result["diagnostics"]
        greeks = (_figure(result[name], 6) for name in ("delta", "gamma", *asked))
        table.add_row(
            _plain(label),
            _figure(result["price"], 11),
            f"{report['error_estimate']:.1e}",
            *greeks,
            _plain(report["engine"]),
            style="yellow" if report["warnings"] else None,
        )
        notes += [_plain(f"{label}: {warning['message']}") for warning in report["warnings"]]
    Console().print(table, *notes, sep="\n")
