"""A result laid out for a person: a title, tables and notes, as text or as a notebook's HTML."""

import html
import math
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
Row = Sequence[str]

_MOST_ROWS = 12
_MOST_IN_A_LINE = 6
_MOST_DIGITS = 16
_GREEK_DIGITS = 6
_UPWARD = Context(prec=2, rounding=ROUND_CEILING)


def _sure_digits(value: float, error: float) -> int:
    """The significant digits of the value, down to the first of its error."""
    if not error:
        return _MOST_DIGITS
    return min(Decimal(value).adjusted() - Decimal(error).adjusted() + 1, _MOST_DIGITS)


def rounded(value: float, error: float) -> str:
    """The value, to the place of its error's first digit."""
    if not value or not error or not math.isfinite(value + error):
        return f"{value:.{_MOST_DIGITS}g}"
    decimals = _sure_digits(value, error) - Decimal(value).adjusted() - 1
    if decimals > _MOST_DIGITS and round(value, decimals):
        return f"{value:.{max(_sure_digits(value, error) - 1, 0)}e}"
    return f"{value:z.{max(decimals, 0)}f}" if round(value, decimals) else "0"


def doubt(error: float) -> str:
    """An error estimate, rounded up to two digits."""
    return f"± {float(_UPWARD.create_decimal(repr(float(error)))):.2g}"


def measured(value: float, error: float) -> str:
    """The value and its error."""
    return f"{rounded(value, error)} {doubt(error)}"


def greek_digits(price: float, error: float) -> int:
    """A Greek has no estimate of its own. It gets as many digits as its price, from two to six."""
    return max(2, min(_sure_digits(price, error), _GREEK_DIGITS))


def figures(value: float | Sequence[float], digits: int) -> str:
    """A number, or the first few of a list."""
    if not isinstance(value, Sequence):
        return f"{value:z.{digits}g}"
    shown = [figures(each, digits) for each in value[:_MOST_IN_A_LINE]]
    return ", ".join(shown + ["..."] * (len(value) > _MOST_IN_A_LINE))


def table(headings: Row, items: Sequence[Item], row: Callable[[Item], Row]) -> list[Row]:
    """A row for each item. Of many, only those at either end are shown."""
    if len(items) <= _MOST_ROWS:
        return [headings, *map(row, items)]
    half = _MOST_ROWS // 2 - 1
    return [headings, *map(row, items[:half]), ["..."], *map(row, items[-half:])]


def few(notes: Sequence[str]) -> list[str]:
    """The first notes, and a count of the rest."""
    rest = len(notes) - _MOST_IN_A_LINE
    return [*notes[:_MOST_IN_A_LINE], f"... and {rest} more"] if rest > 0 else list(notes)


def _inert(text: str) -> str:
    """A user's label may hold codes that a terminal would act on."""
    return "".join(each if each.isprintable() else "?" for each in text)


def _aligned(rows: Sequence[Row]) -> list[str]:
    columns = range(max(map(len, rows), default=0))
    widths = [max(len(row[at]) for row in rows if at < len(row)) for at in columns]
    return ["  " + "  ".join(map(str.ljust, row, widths)) for row in rows]


def _tagged(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{html.escape(_inert(text))}</{tag}>'


class Sheet(NamedTuple):
    """What is shown of a result."""

    title: str
    facts: Sequence[Row] = ()  # each a name and its value
    rows: Sequence[Row] = ()  # the first holds the headings
    notes: Sequence[str] = ()

    def text(self) -> str:
        """For a terminal."""
        notes = [f"  {note}" for note in self.notes]
        lines = [self.title, *_aligned(self.facts), *_aligned(self.rows), *notes]
        return "\n".join(_inert(line).rstrip() for line in lines)

    def html(self) -> str:
        """For a notebook."""
        facts = [_tagged("th", name) + _tagged("td", value) for name, value in self.facts]
        rows = [
            "".join(_tagged("td" if at else "th", cell) for cell in row)
            for at, row in enumerate(self.rows)
        ]
        tables = [
            f"<table><tr>{'</tr><tr>'.join(each)}</tr></table>" for each in (facts, rows) if each
        ]
        notes = [_tagged("p", note) for note in self.notes]
        return "".join(["<div>", _tagged("b", self.title), *tables, *notes, "</div>"])


class Printed:
    """Shown as its sheet by `print`, at a prompt and in a notebook. It goes first among the bases."""

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._sheet().text()

    def __str__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()
