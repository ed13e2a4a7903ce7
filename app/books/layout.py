"""Where a file's trades are, and which field each column gives, after `column` and `set`."""

import difflib
from collections.abc import Callable, Collection
from typing import NamedTuple

from app.books import advice, columns, sheets
from app.books.columns import Column, squeezed
from app.books.lookalikes import looks_like_input
from app.books.rows import Options, Reader
from app.errors import ServiceError
from pricing.errors import PricingError, bad_field


class Purpose(NamedTuple):
    """What a file is read for."""

    fields: dict[str, Column]  # by their squeezed names
    needs: advice.Needs
    # The columns by position, given the headings and the fields that the options settle.
    match: Callable[[list[str], Collection[str]], dict[int, Column]]
    # The fields that come from elsewhere, whatever the file has.
    supplied: frozenset[str] = frozenset()


def _no_field(option: str, name: str, fields: dict[str, Column]) -> PricingError:
    names = sorted(each.name for each in fields.values() if each.kind not in ("window", "unused"))
    near = "".join(f"Is it {each}? " for each in difflib.get_close_matches(name[:60], names, 1))
    message = f"{name[:60]!r} is not a field here. {near}The fields are {', '.join(names)}."
    return bad_field(option, message)


def _mappings(options: Options, fields: dict[str, Column]) -> dict[str, str]:
    """The field for each mapped header; none makes the column the user's own."""
    found = dict[str, str]()
    if not options.column:
        return found
    # One set of mappings serves a file whether it is priced, solved or calibrated to.
    known = columns.ours("volatility") | columns.ours(None) | fields
    for text in options.column:
        heading, _, name = map(str.strip, text.rpartition("="))
        if not heading:
            form = 'should be HEADER=field, such as "Strike Price=strike"'
            raise bad_field("column", f"{text[:80]!r} {form}")
        if name and squeezed(name) not in known:
            raise _no_field("column", name, fields)
        field = known[squeezed(name)].name if name else ""
        if found.get(heading) != field and (
            heading in found or (field and field in found.values())
        ):
            raise bad_field("column", f"{text[:80]!r} maps a header or a field a second time")
        found[heading] = field
    return found


def _settings(options: Options, purpose: Purpose) -> dict[Column, str]:
    """The text for each field that is set."""
    found = dict[Column, str]()
    fields = {key: each for key, each in purpose.fields.items() if key != "id"}
    for text in options.set:
        name, _, value = map(str.strip, text.partition("="))
        if not value:
            raise bad_field("set", f"{text[:80]!r} should be field=VALUE, such as spot=187.42")
        if (column := fields.get(squeezed(name))) is None:
            raise _no_field("set", name, fields)
        if column.name in purpose.supplied:
            raise bad_field("set", f"{column.name} is a part of the model, which --model gives")
        if found.setdefault(column, value) != value:
            raise bad_field("set", f"{column.name} is set twice")
    return found


def _position(heading: str, headings: list[str]) -> int:
    """Where this header is: as it is written, or else in any case and spacing."""
    exact = [at for at, each in enumerate(headings) if each.strip() == heading]
    key = squeezed(heading)
    found = exact or [at for at, each in enumerate(headings) if key and squeezed(each) == key]
    if len(found) != 1:
        fault = f"is the header of {len(found)} columns" if found else "is not a header"
        there = f"The headers found are {advice.listed(headings)}."
        raise bad_field("column", f"{heading[:60]!r} {fault}. {there}")
    return found[0]


class Layout:
    """A file's rows, its header, and the field that each of our columns gives."""

    def __init__(self, data: bytes, options: Options, purpose: Purpose, most_bytes: int) -> None:
        self._options = options
        mappings = _mappings(options, purpose.fields)
        self._settings = _settings(options, purpose)
        known = {*purpose.fields, *map(squeezed, mappings)} - {""}

        def is_heading(cell: str) -> bool:
            return squeezed(cell[:100]) in known

        self.sheet = sheets.read(data, is_heading, options.sheet, most_bytes)
        self.rows, self.header, self.dialect = self.sheet[:3]
        self.headings = self.rows[self.header] if self.rows else []
        mapped = {_position(heading, self.headings): field for heading, field in mappings.items()}
        if len(mapped) < len(mappings):
            raise bad_field("column", "maps one header twice")
        filled = {each.name for each in self._settings} | purpose.supplied
        given = filled | set(mapped.values())
        # A column gives way to an option that gives its field.
        self._displaced = dict[int, Column]()
        names = [mapped.get(at, each) for at, each in enumerate(self.headings)]
        for at, name in enumerate(names):
            column = purpose.fields.get(squeezed(name))
            if column and column.name in (filled if at in mapped else given):
                self._displaced[at] = column
                names[at] = ""
            elif not column and at in mapped:
                names[at] = ""
        self._mapped = mapped
        self._require_enough(names, purpose, filled, sum(map(is_heading, self.headings)))
        self.columns = purpose.match(names, given)

    def _require_enough(
        self, names: list[str], purpose: Purpose, filled: set[str], matched: int
    ) -> None:
        """Refuse a file that can hold no trade until some of its headers are mapped."""
        keys = list(map(squeezed, names))
        present = filled | {purpose.fields[key].name for key in keys if key in purpose.fields}
        pairs = zip(names, keys, strict=True)
        own = [name for name, key in pairs if key and key not in purpose.fields]
        own = [name for name in own if not columns.is_result(name)]
        absent = advice.missing(purpose.needs, present)
        needed = {name for need in purpose.needs if need[0] in absent for name in need}
        is_foreign = len(own) > matched or needed & advice.guesses(own, present).keys()
        is_steered = self._options.column or self._options.set
        flags = advice.flags(self.headings, own, present, purpose.needs)
        if self.sheet.workbook:
            there = advice.listed(list(self.sheet.workbook.paths))
            flags = f"Of the sheets {there}, {self.sheet.name!r} was read; --sheet names another. {flags}"
        if matched < (1 if self._settings else 2):
            raise ServiceError("malformed_body", f"No header row of ours was found. {flags}")
        if absent and (is_foreign or is_steered):
            raise bad_field(absent[0], f"no column gives {', '.join(absent)}. {flags}")

    def reader(self) -> Reader:
        """What reads the rows under the header."""
        body = self.rows[self.header + 1 :]
        delimiter = "" if self.sheet.workbook else self.dialect.delimiter
        known = (self.headings, self.columns, body, self._options, delimiter)
        return Reader(*known, self._settings, self._displaced)

    def unused(self) -> dict[int, str]:
        """The columns that might be expected to move a price and do not, each with the reason."""
        found = {
            at: "looks like a market input, but was not used"
            for at, name in enumerate(self.headings)
            if at not in self.columns and at not in self._mapped
            if looks_like_input(name) and not columns.is_result(name)
        }
        found |= {
            at: f"was not used: an option gives {column.name}"
            for at, column in self._displaced.items()
            if not columns.may_be_own(column)
        }
        return dict(sorted(found.items()))
