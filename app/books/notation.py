"""Numbers and dates as people write them.

Each text has a reading under each convention that it fits. A file's convention is the one that its
unambiguous cells share; a cell that depends on it, in a file that does not show it, is refused.
"""

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Generic, TypeVar

from app.books import times

Value = TypeVar("Value")

_DIGITS = {
    name: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})"
        rf"(?:[{mark}](\d*))?(?:e([+-]?\d{{1,4}}))?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"} | dict.fromkeys("$€£¥"))
# The starts of each month's name in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz mrt maa|apr avr abr|may mai mag mei|jun juin giu|"
    "jul juil lug|aug aou ago|sep set|oct okt out ott|nov|dec dez dic"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
# The commonest cell. It is no date, and its point cannot be a separator of thousands.
_PLAIN_DECIMAL = re.compile(r"-?\d{1,20}\.(?:\d\d?|\d{4,30})", re.ASCII)
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def items(cell: str) -> list[str]:
    """The members of a list, which a cell joins by `|`."""
    return [item.strip() for item in cell.split("|") if item.strip()]


@functools.lru_cache(4096)
def numbers(text: str) -> dict[str, float]:
    """The text's value with a decimal `point`, and with a decimal `comma`."""
    if _PLAIN_DECIMAL.fullmatch(text):
        return {"point": float(text)}
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).lower().strip()
    if bracketed := text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    text = f"-{text[:-1]}" if text.endswith("-") else text  # as ledgers write it
    shift = -2 if text.endswith("%") else 0
    text = text.removesuffix("%").strip()
    sign = "-" if bracketed or text.startswith("-") else ""
    text = text[1:].lstrip() if text.startswith(("+", "-")) else text
    readings = {}
    for name, pattern in _DIGITS.items():
        if len(text) < 100 and (parts := pattern.fullmatch(text)) and (parts[1] or parts[2]):
            whole = re.sub(r"\D", "", parts[1])
            readings[name] = float(f"{sign}{whole}.{parts[2] or 0}e{int(parts[3] or 0) + shift}")
    return readings


def _month(word: str) -> int:
    """The number of the month with this name, or 0."""
    months = enumerate(_MONTHS.split("|"), 1)
    return next((number for number, starts in months if word.startswith(tuple(starts.split()))), 0)


def _orders(text: str) -> dict[str, tuple[str, str | int, str]]:
    """Year, month and day, under each order."""
    if re.fullmatch(r"\d{8}", text):
        return dict.fromkeys(("dmy", "mdy"), (text[:4], text[4:6], text[6:]))
    without_ordinals = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:de|of)(?= )", "", text)
    parts = re.findall(r"\d+|[a-z]+", without_ordinals)
    if len(parts) != 3 or not re.fullmatch(r"[\w ,./'-]+", text):
        return {}
    first, second, third = parts
    if first.isalpha():
        only = third, _month(first), second
    elif len(first) == 4 or second.isalpha():
        month = _month(second) if second.isalpha() else int(second)
        only = (first, month, third) if len(first) == 4 else (third, month, first)
    elif re.fullmatch(r"\d\d?([./-]) ?\d\d?\1 ?\d+\.?", text):
        return {"dmy": (third, second, first), "mdy": (third, first, second)}
    else:
        return {}
    return dict.fromkeys(("dmy", "mdy"), only)


@functools.lru_cache(4096)
def dates(text: str) -> dict[str, str]:
    """The text's ISO date with the day first (`dmy`), and with the month first (`mdy`)."""
    if _PLAIN_DECIMAL.fullmatch(text):
        return {}
    text = unicodedata.normalize("NFKD", text.replace("–", "-")).encode("ascii", "ignore").decode()
    text = times.AFTER_DATE.sub("", _WEEKDAY.sub("", text.lower()[:60].strip()))
    readings = {}
    for name, (year, month, day) in _orders(text).items():
        with contextlib.suppress(ValueError, OverflowError):
            if len(year) in (2, 4):
                full_year = 2000 + int(year) if len(year) == 2 else int(year)
                readings[name] = datetime.date(full_year, int(month), int(day)).isoformat()
    return readings


def serial_date(text: str) -> str | None:
    """A spreadsheet's count of days, which a date cell shows when it loses its format."""
    days = re.fullmatch(r"([3-7]\d{4})(?:[.,]\d*)?", text, re.ASCII)
    return (_SPREADSHEET_EPOCH + datetime.timedelta(int(days[1]))).isoformat() if days else None


class Convention(Generic[Value]):
    """One choice between two ways of writing, for a whole file."""

    def __init__(
        self, option: str, given: str | None, readings: Iterable[dict[str, Value]]
    ) -> None:
        self._option = option
        self._given = given
        unambiguous = (name for each in readings if len(each) == 1 for name in each)
        self.shown = {given} if given else set(unambiguous)

    def choose(self, text: str, readings: dict[str, Value], usual: str | None, what: str) -> Value:
        """The text's value. `usual` settles it in a file that shows nothing either way."""
        if self._given:
            readings = {name: value for name, value in readings.items() if name == self._given}
        if not readings:
            condition = f" with {self._option}={self._given}" if self._given else ""
            raise ValueError(f"{text[:40]!r} is not {what}{condition}")
        if len(readings) == 1 or len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self.shown) == 1:
            return readings[next(iter(self.shown))]
        if usual and not self.shown:
            return readings[usual]
        cause = "the file uses both ways" if self.shown else "nothing else in the file settles it"
        choices = [f"{value} ({self._option}={name})" for name, value in readings.items()]
        advice = f"set {self._option} (--{self._option.replace('_', '-')})"
        doubt = f"it may be {' or '.join(choices)}, and {cause}"
        raise ValueError(f"{text!r} is ambiguous: {doubt}; {advice}")
