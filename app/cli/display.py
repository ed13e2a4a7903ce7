"""Results for a person at a terminal. rich is slow to import, so it waits until there is one."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from app.books.columns import ASKED_GREEKS
from app.books.printable import printable

if TYPE_CHECKING:
    from rich.text import Text

_MOST_CALLS = 12  # dates that are listed for a note


@contextlib.contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if that is a terminal, and the function that moves it on."""
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    hidden = not console.is_terminal
    with Progress(
        *columns, console=console, transient=True, disable=hidden, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Pricing", total=total)
        yield lambda count: bar.advance(task, count)


def _plain(text: str) -> "Text":
    """A user's text, with no markup or control codes for the terminal to act on."""
    from rich.text import Text

    return Text(printable(text))


def _figure(value: Any, digits: int) -> str:
    if isinstance(value, list):
        diagonal = [each[i] if isinstance(each, list) else each for i, each in enumerate(value)]
        return "\n".join(_figure(each, digits) for each in diagonal)
    return "" if value is None else f"{value:.{digits}g}"


def _price_cells(result: dict[str, Any], asked: Sequence[str]) -> list[str]:
    error = result["diagnostics"]["error_estimate"]
    greeks = (_figure(result[name], 6) for name in ("delta", "gamma", *asked))
    return [_figure(result["price"], 11), f"{error:.1e}", *greeks]


def _volatility_cells(result: dict[str, Any]) -> list[str]:
    return [_figure(result["volatility"], 9), f"{result['volatility_error']:.1e}"]


def _outlook_words(outlook: dict[str, Any]) -> str:
    calls = outlook["call_probabilities"]
    pairs = zip(outlook["observation_times"], calls, strict=True)
    listed = [f"{chance:.2%} at {time:.3g}" for time, chance in pairs if chance]
    dates = ", ".join(listed[:_MOST_CALLS] + ["..."] * (len(listed) > _MOST_CALLS))
    call = f"{sum(calls):.2%} ({dates})" if listed else "0"
    return (
        f"chance of a call {call}, of a loss {outlook['loss_probability']:.2%}, each "
        f"± {outlook['probability_error']:.0e}; expected life {outlook['expected_life']:.3g} years"
    )


def show(entries: Sequence[dict[str, Any]]) -> None:
    """Print batch entries as a table, and their errors under it. A basket shows gamma's diagonal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    results = [entry["result"] for entry in entries if entry["result"]]
    prices = [result for result in results if "price" in result]
    asked = [name for name in ASKED_GREEKS if any(each.get(name) is not None for each in prices)]
    of_prices = ["price", "±", "delta", "gamma", *asked] if prices else []
    of_volatilities = ["volatility", "±"] if len(prices) < len(results) else []
    table = Table("Trade", box=box.SIMPLE_HEAD, pad_edge=False)
    notes: list[Text] = []
    for heading in of_prices + of_volatilities or ["result"]:
        table.add_column(heading.capitalize().replace("_", " "), justify="right", overflow="fold")
    table.add_column("Engine", overflow="fold")
    for number, entry in enumerate(entries, 1):
        label = entry["id"] or str(number)
        result = entry["result"]
        if result is None:
            table.add_row(_plain(label), "failed", style="red")
            notes.append(_plain(f"{label}: {entry['error']['detail']}"))
            continue
        report = result["diagnostics"]
        if "price" in result:
            cells = _price_cells(result, asked) + [""] * len(of_volatilities)
        else:
            cells = [""] * len(of_prices) + _volatility_cells(result)
        style = "yellow" if report["warnings"] else None
        table.add_row(_plain(label), *cells, _plain(report["engine"]), style=style)
        if outlook := result.get("outlook"):
            notes.append(_plain(f"{label}: {_outlook_words(outlook)}"))
        notes += [_plain(f"{label}: {warning['message']}") for warning in report["warnings"]]
    Console().print(table, *notes, sep="\n")
