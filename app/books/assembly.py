"""A row's values as a request, where the meaning of one cell depends on another."""

import datetime
import math
from typing import Any, NamedTuple

from app.books import notation, times
from app.books.columns import Column, squeezed
from pricing.errors import Fault, PricingError, bad_field

# A request has these in currency, but a term sheet has them as shares of the initial spot.
_BARRIERS = ("lower_barrier", "upper_barrier", "lower_barriers", "upper_barriers")
_PRICES = ("price", "bid", "ask")
_LEVELS = ("strike", *_BARRIERS, "running_extremum", "rebate", "initial_level", *_PRICES)
_LISTS_OF_DATES = ("schedule", "window", "dividends", "zero_rates", "volatilities", "slices")


class Cell(NamedTuple):
    """One cell: its column, its text and the value read from it."""

    column: Column
    text: str
    value: Any


Fields = dict[str, Cell]


class Unused(NamedTuple):
    """A cell in one of our columns, or a part of one, that plays no part in the price."""

    code: str
    column: str
    why: str


class Trade(NamedTuple):
    """What a row asks for."""

    request: dict[str, Any]
    unused: list[Unused]


def _scaled(cell: Cell, reference: float) -> float | list[float]:
    """The cell's level, or levels, with each percentage taken of the reference."""

    def level(text: str, value: float) -> float:
        # To 15 digits, so that 65% of 5120 is hit by a spot of 3328.
        return float(f"{value * reference:.15g}") if "%" in text and value else value

    if not isinstance(cell.value, list):
        return level(cell.text, cell.value)
    return list(map(level, notation.items(cell.text), cell.value))


def _set_levels(fields: Fields, request: dict[str, Any]) -> list[Unused]:
    """Put the levels that are written as percentages into currency."""
    shares = [fields[name] for name in _LEVELS if name in fields and "%" in fields[name].text]
    shares = [cell for cell in shares if cell.value]  # 0% is 0 of anything
    if "notional" in fields:  # a note is quoted as a percentage of that
        for cell in (cell for cell in shares if cell.column.name in _PRICES):
            request[cell.column.name] = _scaled(cell, fields["notional"].value)
        shares = [cell for cell in shares if cell.column.name not in _PRICES]
    spot = fields.get("spot")
    reference = fields.get("reference_spot")
    if not shares or spot is None:
        return []
    if "%" in spot.text or spot.value == 1:
        if reference is None or reference.value == 1:
            return []
        why = "was not used: beside a spot that is a percentage, or 1, levels are plain numbers"
        return [Unused("unused_column", "reference_spot", why)]
    if reference is None:
        advice = "give reference_spot, the spot that it is a percentage of, or a level in currency"
        texts = ((cell.column.field, cell.text[:40]) for cell in shares)
        faults = [Fault(field, f"{text!r} is a percentage; {advice}") for field, text in texts]
        raise PricingError("invalid_request", faults)
    if "%" in reference.text or not 0 < reference.value < math.inf:
        raise bad_field("reference_spot", "should be a price above 0, in currency")
    for cell in shares:
        part = request["contract"] if cell.column.path[0] == "contract" else request
        part[cell.column.name] = _scaled(cell, reference.value)
    return []


def _time_of(fields: Fields, event: str) -> datetime.time | None:
    """The time of the `valuation` or the `expiry`, from its own column or else its date's."""
    own = fields.get(f"{event}_time")
    day = fields.get(f"{event}_date")
    if day is None:
        return own.value if own else None
    try:
        time = times.after_date(day.text)
    except ValueError as error:
        raise bad_field(day.column.field, str(error)) from None
    if own is None or (time is not None and times.written(time) == times.written(own.value)):
        return time
    if time is not None and not times.is_midnight(time):
        message = f"differs from the time in {day.column.name}, {times.written(time)}"
        raise bad_field(own.column.field, message)
    given: datetime.time = own.value
    return given


def _set_times(fields: Fields, market: dict[str, Any], contract: dict[str, Any]) -> None:
    """Set the times of day. Those of date cells count unless all are midnight."""
    now = _time_of(fields, "valuation")
    expiry = _time_of(fields, "expiry")
    if "valuation_time" not in fields and "expiry_time" not in fields:
        bare = all(time is None or times.is_midnight(time) for time in (now, expiry))
        if bare or "expiry_date" not in fields:  # a maturity in years counts from any time of day
            return
    if now is not None and expiry is not None and "valuation_date" in market:
        try:
            market["valuation_date"], now = times.in_zone_of(expiry, market["valuation_date"], now)
        except ValueError as error:
            raise bad_field("market.valuation_date", str(error)) from None
    if now is not None:
        market["valuation_time"] = times.written(now)
    if expiry is not None:
        contract["expiry_time"] = times.written(expiry)


def _stray_times(fields: Fields, expiry_time: str | None) -> list[Unused]:
    """The lists whose dates have times of day that a request cannot hold."""
    found = []
    for name, cell in fields.items():
        if cell.column.kind not in _LISTS_OF_DATES:
            continue
        try:
            given = [times.after_date(item.partition("=")[0]) for item in cell.text.split("|")]
        except ValueError as error:
            raise bad_field(cell.column.field, str(error)) from None
        used = ("00:00:00", None if name == "dividends" else expiry_time)
        if any(time is not None and times.written(time) not in used for time in given):
            why = "has times of day that were not used: only the valuation and the expiry take one"
            found.append(Unused("unused_time", name, why))
    return found


def _set_calendar(calendar: str, contract: dict[str, Any]) -> None:
    schedules = {name: each for name, each in contract.items() if isinstance(each, dict)}
    regular = [name for name, schedule in schedules.items() if "frequency" in schedule]
    if not regular:
        raise bad_field("calendar", "has no meaning without a frequency")
    for name in regular:  # rows share their cells' values, so each schedule is copied
        contract[name] = contract[name] | {"calendar": calendar}


def _set_window(cell: Cell, contract: dict[str, Any]) -> None:
    name = cell.column.path[1]
    if name not in contract:
        raise bad_field(cell.column.field, f"has no meaning without {name}")
    if twice := cell.value.keys() & contract[name].keys():
        raise bad_field(cell.column.field, f"gives {name} a second {twice.pop()}")
    contract[name] = contract[name] | cell.value


def _set_aside(fields: Fields) -> list[Unused]:
    """Take out of a row that is solved for its volatility the cells that play no part in that."""
    whys = {
        name: "was not used: the volatility found is that of Black-Scholes, from the price"
        for name, cell in fields.items()
        if cell.column.kind == "unused"
    }
    if "model" in whys and squeezed(fields["model"].text) == "blackscholes":
        del whys["model"]
    if "price" in fields:
        spare = (name for name in ("bid", "ask") if name in fields)
        whys |= dict.fromkeys(spare, "was not used: the row has a price")
    for name in whys:
        del fields[name]
    return [Unused("unused_column", name, why) for name, why in whys.items()]


def assemble(fields: Fields, solve: str | None = None) -> Trade:
    """The row's trade. Raises PricingError if its cells do not fit together."""
    request: dict[str, Any] = {"market": {}, "contract": {}}
    unused = []
    if solve:
        unused = _set_aside(fields)
    else:
        request["model"] = {}
    for column, _, value in fields.values():
        if len(path := column.path) == 2:
            request.setdefault(path[0], {})[path[1]] = value
        elif len(path) == 1:
            request[path[0]] = value
    contract = request["contract"]
    for cell in fields.values():
        if cell.column.kind == "window":
            _set_window(cell, contract)
    if "calendar" in fields:
        _set_calendar(fields["calendar"].value, contract)
    _set_times(fields, request["market"], contract)
    unused += _set_levels(fields, request) + _stray_times(fields, contract.get("expiry_time"))
    return Trade(request, unused)
