"""The cells of a workbook that say more than their text does."""

import datetime
import re

Value = str | float | datetime.date  # what a cell is written from
_LONGEST_TEXT = 32_767
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def storable(text: str) -> str:
    """The text, as far as a cell can hold it, with the workbook's escape for each control code."""
    escaped = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    return escaped.encode(errors="replace").decode()[:_LONGEST_TEXT]


class Percent(float):
    """A fraction that is shown as a percentage."""


class Figure(str):
    """A number that was stored as one. It has a decimal point, however the file's text is written."""

    __slots__ = ()


class Figure1904(Figure):
    """A number in a workbook that counts its days from 1904."""

    __slots__ = ()


class Broken(str):
    """An error such as #N/A, or a formula with no saved value."""

    __slots__ = ()

    @property
    def why(self) -> str:
        """What to tell the user."""
        if self.startswith("="):
            return (
                "is a formula with no saved value; open the workbook in a spreadsheet and save it"
            )
        return f"holds the error {self[:40]}"
