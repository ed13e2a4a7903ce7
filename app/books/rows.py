"""A row's cells as values."""

import copy
import re
from collections.abc import Iterable
from typing import Any, Literal, get_args

from app.books import notation, times
from app.books.assembly import Cell, Fields, Trade, assemble
from app.books.cells import Broken, Figure, Figure1904
from app.books.columns import Column, names_a_future, squeezed
from pricing.core.calendars import Frequency
from pricing.core.fields import Schema
from pricing.errors import Fault, PricingError, bad_field

_YES = ("true", "yes", "y", "t", "1", "wahr", "vrai", "ja", "oui", "verdadero")
_NO = ("false", "no", "n", "f", "0", "falsch", "faux", "nein", "non", "falso")
_FLAGS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
_NONE = ("none", "null", "na", "")  # in a list; the last is a dash
_SYNONYMS = {
    "act365": "act365f",
    "actual365": "act365f",
    "actual365fixed": "act365f",
    "actual360": "act360",
    "futures": "future",
    "c": "call",
    "p": "put",
    "knockin": "in",
    "knockout": "out",
}
_WORDY = ("word", "words", "string", "boolean", "time", "unused")
_DAYS_TO_1904 = 1462


class Options(Schema):
    """What settles a file's ambiguities, and what is wanted of it."""

    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 03/04/2027 has its day or its month first."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    solve: Literal["volatility"] | None = None
    """What to find instead of prices, from each row's `price`, or its `bid` and `ask`."""
    column: tuple[str, ...] = ()
    """Headers of the file's own, each with its field, as in `Strike Price=strike`."""
    set: tuple[str, ...] = ()
    """Fields to fill on every row, over any column, each as in `spot=187.42`."""
    sheet: str | None = None
    """The name of a workbook's sheet. By default it is the one with the most known headers."""


def _trimmed(cell: str) -> str:
    """The cell without the apostrophe, or the ="...", that makes a spreadsheet keep it as text."""
    cell = cell.strip().strip("\u200b\ufeff").removeprefix("'")
    quoted = re.fullmatch(r'=?"(.*)"', cell) if cell.endswith('"') else None
    return (quoted[1] if quoted else cell).strip()


def _smile(text: str) -> list[list[str]]:
    """A slice's `spot:volatility` pairs, each as its parts."""
    return [pair.split(":") for pair in re.sub(r"\s+(?=[:%])|(?<=:)\s+", "", text).split()]


def _parts(column: Column, cell: str) -> list[str]:
    """The texts in a cell that may each be a number or a date."""
    if column.kind != "slices":
        return cell.replace("=", "|").split("|")
    slices = [item.partition("=") for item in notation.items(cell)]
    numbers = [text for _, _, smile in slices for pair in _smile(smile) for text in pair]
    return [when for when, _, _ in slices] + numbers


def _word(column: Column, text: str) -> str:
    """The column's own spelling of a word. An unknown one is left for validation to refuse."""
    key = _SYNONYMS.get(squeezed(text), squeezed(text))
    return next((each for each in column.words if squeezed(each) == key), text)


def _is_read(column: Column, at: int, rows: list[list[str]]) -> bool:
    """Many books keep tickers under `Underlying`, so that is ours only if it names a future."""
    if column.name == "underlying":
        return any(map(names_a_future, {row[at] for row in rows if at < len(row)}))
    return column.name != "id"


class Reader:
    """Reads rows under the conventions that they show as a whole."""

    def __init__(
        self,
        headings: list[str],
        columns: dict[int, Column],
        rows: list[list[str]],
        options: Options,
        delimiter: str,
        settings: dict[Column, str],
        displaced: Iterable[int],
    ) -> None:
        """The `settings` fill every row, and the columns at `displaced` give way to options.

        A workbook has no `delimiter`.
        """
        self._headings = headings
        self._columns = columns
        self._delimiter = delimiter
        self._solve = options.solve
        self._kinds_at = [at for at, each in columns.items() if each.name in ("model", "contract")]
        read = {at: column for at, column in columns.items() if _is_read(column, at, rows)}
        self._always_read = [at for at, column in read.items() if not column.models]
        self._read = read
        self._filled: Fields = {}
        kinds = (text for each, text in settings.items() if each.name in ("model", "contract"))
        self._filled_kinds = set(map(squeezed, kinds))
        self._displaced = list(displaced)
        # Most cells repeat down their column, so each text is read once.
        self._known: dict[int, dict[object, Cell | Fault | None]] = {at: {} for at in read}
        self._options = options
        self._survey(rows)
        self._fill(settings)

    def _survey(self, rows: list[list[str]]) -> None:
        """Find the conventions that the rows show."""
        read, options = self._read, self._options
        cells = {
            (at, row[at]) for row in rows for at in self._positions(row) if type(row[at]) is str
        }
        texts = {
            text
            for at, cell in cells
            if read[at].kind not in _WORDY
            for text in _parts(read[at], _trimmed(cell))
        }
        numbers = (notation.numbers(text) for text in texts if not notation.dates(text))
        dates = map(notation.dates, texts)
        self._decimal = notation.Convention("decimal", options.decimal, numbers)
        self._order = notation.Convention("date_order", options.date_order, dates)
        # This one reads what was not written in the file's notation: options, and stored numbers.
        self._plain = copy.copy(self)
        self._plain._decimal = notation.Convention("decimal", None, ())
        self._plain._delimiter = ","

    def _fill(self, settings: dict[Column, str]) -> None:
        for column, text in settings.items():
            reader = self if "," in text else self._plain
            try:
                self._filled[column.name] = Cell(column, text, reader._value(column, text))
            except ValueError as error:
                raise bad_field("set", f"{column.name}: {error}") from None

    @property
    def decimal_mark(self) -> str:
        """The mark to reply with."""
        shown = self._decimal.shown
        return "," if shown == {"comma"} or (len(shown) != 1 and self._delimiter == ";") else "."

    def reads(self, at: int) -> bool:
        """Whether the column at this position is ours on every row."""
        return at in self._always_read

    def _kinds(self, row: list[str]) -> set[str]:
        """The squeezed names of the row's model and contract."""
        return {squeezed(row[at]) for at in self._kinds_at if at < len(row)} | self._filled_kinds

    def _positions(self, row: list[str]) -> list[int]:
        """Where the row has cells of ours."""
        if len(self._always_read) == len(self._read) and len(row) >= len(self._headings):
            return self._always_read
        kinds = self._kinds(row)
        return [
            at
            for at, column in self._read.items()
            if at < len(row) and (not column.models or kinds & column.models)
        ]

    def _number(self, text: str) -> float:
        usual = "point" if self._delimiter == "," and "," not in text else None
        return self._decimal.choose(text, notation.numbers(text), usual, "a number")

    def _date(self, text: str) -> str:
        # Only those who put the day first write dates with dots.
        usual = "dmy" if "." in text else None
        serial = notation.serial_date(text)
        return serial or self._order.choose(text, notation.dates(text), usual, "a date")

    def _when(self, text: str) -> tuple[str, str | float]:
        """A `date`, or a `time` in years, with the name of its field."""
        if notation.dates(text) or notation.serial_date(text) or not notation.numbers(text):
            return "date", self._date(text)
        return "time", self._number(text)

    def _pillars(self, texts: list[str]) -> dict[str, Any]:
        whens = [self._when(text) for text in texts]
        if len({name for name, _ in whens}) != 1:
            raise ValueError("should hold either times or dates")
        return {whens[0][0] + "s": [value for _, value in whens]}

    def _schedule(self, cell: str) -> dict[str, Any]:
        if (word := squeezed(cell)) == "continuous":
            return {"continuous": True}
        if word in get_args(Frequency):
            return {"frequency": word}
        if word.isalpha():
            forms = "a count, frequency, continuous, or list joined by |"
            raise ValueError(f"{cell[:40]!r} is not {forms}")
        schedule = self._pillars(notation.items(cell))
        years = schedule.get("times", ())
        is_count = years and "|" not in cell and years[0].is_integer()
        return {"count": years[0]} if is_count else schedule

    def _window_end(self, name: str, cell: str) -> dict[str, Any]:
        """The schedule's field that this cell gives. A `start` or an `end` may hold a date too."""
        if name.endswith("_date"):
            return {name: self._date(cell)}
        kind, value = self._when(cell)
        return {f"{name}_date" if kind == "date" else name: value}

    def _dividend(self, when: str, paid: str) -> dict[str, Any]:
        name, value = self._when(when)
        return {name: value, "fraction" if "%" in paid else "amount": self._number(paid)}

    def _pairs(self, cell: str) -> list[tuple[str, str]]:
        pairs = [item.partition("=") for item in notation.items(cell)]
        if not pairs or not all(when.strip() and value.strip() for when, _, value in pairs):
            raise ValueError("should hold when=value pairs joined by |")
        return [(when.strip(), value.strip()) for when, _, value in pairs]

    def _slice(self, when: str, smile: str) -> dict[str, Any]:
        pairs = _smile(smile)
        if any(len(pair) != 2 or "%" in pair[0] for pair in pairs):
            form = "spot:volatility pairs joined by spaces, with the spots in currency"
            raise ValueError(f"{smile[:40]!r} should be {form}")
        spots, levels = (list(map(self._number, texts)) for texts in zip(*pairs, strict=True))
        name, value = self._when(when)
        return {name: value, "spots": spots, "volatilities": levels}

    def _value(self, column: Column, cell: str) -> object:
        match column.kind:
            case "number":
                return self._number(cell)
            case "integer":
                return int(cell) if re.fullmatch(r"[0-9]{1,30}", cell) else self._number(cell)
            case "numbers":
                items = notation.items(cell)
                return [None if squeezed(each) in _NONE else self._number(each) for each in items]
            case "date":
                return self._date(cell)
            case "time":
                return times.alone(cell)
            case "word":
                return _word(column, cell)
            case "words":
                return [_word(column, item) for item in re.findall(r"[^|,;\s]+", cell)]
            case "boolean":
                return _FLAGS.get(squeezed(cell), cell)
            case "schedule":
                return self._schedule(cell)
            case "window":
                return self._window_end(column.path[-1], cell)
            case "dividends":
                return [self._dividend(when, paid) for when, paid in self._pairs(cell)]
            case "slices":
                return [self._slice(when, smile) for when, smile in self._pairs(cell)]
            case "zero_rates" | "volatilities":
                whens, values = zip(*self._pairs(cell), strict=True)
                return self._pillars(list(whens)) | {column.kind: list(map(self._number, values))}
        return cell

    def _with_unit(self, index: int, column: Column, cell: str) -> str:
        """The cell, with the percent sign that its heading gives it."""
        if "%" not in self._headings[index] or column.kind not in ("number", "numbers"):
            return cell
        items = notation.items(cell)
        return "|".join(item if "%" in item else f"{item}%" for item in items) or cell

    def cell(self, at: int, written: str) -> Cell | Fault | None:
        """The cell at this position, or why it cannot be read. None if it is empty."""
        column = self._read[at]
        if not (cell := _trimmed(written)):
            return None
        if isinstance(written, Broken):
            return Fault(column.field, written.why)
        may_be_date = column.kind in ("date", "window", "schedule")
        if isinstance(written, Figure1904) and may_be_date and notation.serial_date(cell):
            cell = repr(float(cell) + _DAYS_TO_1904)
        reader = self._plain if isinstance(written, Figure) else self
        text = self._with_unit(at, column, cell)
        try:
            return Cell(column, text, reader._value(column, text))
        except ValueError as error:
            return Fault(column.field, str(error))

    def _is_blank(self, row: list[str], positions: list[int]) -> bool:
        """Whether our cells are all empty, or repeat their headings."""
        return all(_trimmed(row[at]) in ("", self._headings[at].strip()) for at in positions)

    def trade(self, row: list[str]) -> Trade | None:
        """The row's trade, or None if it holds none. Raises PricingError for an unreadable cell."""
        positions = self._positions(row)
        if self._is_blank(row, positions + [at for at in self._displaced if at < len(row)]):
            return None
        if self._delimiter and "".join(row[len(self._headings) :]).strip():
            message = "has more cells than the header; is a quote missing?"
            raise bad_field("", message)
        fields = {
            name: cell
            for name, cell in self._filled.items()
            if not cell.column.models or cell.column.models & self._kinds(row)
        }
        faults = []
        for at in positions:
            known = self._known[at]
            written = row[at]
            key = written if type(written) is str else (written,)  # stored, and not typed as text
            if key not in known:
                known[key] = self.cell(at, written)
            cell = known[key]
            if isinstance(cell, Fault):
                faults.append(cell)
            elif cell and fields.setdefault(cell.column.name, cell) is not cell:
                twice = "is there twice; rename the one that is your own"
                faults.append(Fault(cell.column.field, twice))
        if faults:
            raise PricingError("invalid_request", faults)
        return assemble(fields, self._solve)
