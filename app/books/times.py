"""Times of day: alone in a cell, or after a date."""

import datetime
import functools
import re
import unicodedata

_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
_ZONE = r"(?:(z|utc|gmt)|([+-])(\d\d)(?::?(\d\d))?)?"
AFTER_DATE = re.compile(rf"[t ,]+{_CLOCK} ?{_ZONE}$", re.ASCII)
# A spreadsheet keeps a time as a share of the day, which follows a date's serial number.
_SHARE = re.compile(r"(?:0|[3-7]\d{4})[.,](\d+)", re.ASCII)
_SECONDS_IN_DAY = 86400


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:80]).lower().strip()


def _from_share(digits: str) -> datetime.time:
    seconds = min(round(float(f"0.{digits}") * _SECONDS_IN_DAY), _SECONDS_IN_DAY - 1)
    return datetime.time(seconds // 3600, seconds // 60 % 60, seconds % 60)


def _from_clock(found: re.Match[str]) -> datetime.time:
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = found.groups("")
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + (12 if half == "p" else 0)
    try:
        offset = datetime.timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
        zone = datetime.timezone(-offset if sign == "-" else offset) if utc or sign else None
        return datetime.time(hours, int(minute), int(second or 0), tzinfo=zone)
    except ValueError:
        raise ValueError(f"{found[0].lstrip('t ,')!r} is not a time of day") from None


@functools.lru_cache(4096)
def after_date(text: str) -> datetime.time | None:
    """The time of day in a date cell, if it has one."""
    text = _folded(text)
    if (share := _SHARE.fullmatch(text)) and not text.startswith("0"):
        return _from_share(share[1])
    found = AFTER_DATE.search(text)
    return _from_clock(found) if found else None


def alone(text: str) -> datetime.time:
    """The time of day that fills a cell."""
    folded = re.sub(r"^(\d\d?)(?= ?[ap]\.?m)", r"\1:00", _folded(text))
    if (share := _SHARE.fullmatch(folded)) and folded.startswith("0"):
        return _from_share(share[1])
    if found := AFTER_DATE.fullmatch(f" {folded}"):
        return _from_clock(found)
    raise ValueError(f"{text[:40]!r} is not a time of day, such as 09:30")


def is_midnight(time: datetime.time) -> bool:
    """Whether it is the time that a spreadsheet or a database gives a bare date."""
    return not (time.hour or time.minute or time.second)


def written(time: datetime.time) -> str:
    """The time as a request takes it."""
    return time.strftime("%H:%M:%S")


def in_zone_of(other: datetime.time, day: str, time: datetime.time) -> tuple[str, datetime.time]:
    """An ISO date and a time on it, as the same moment in the other's time zone."""
    if time.tzinfo == other.tzinfo:
        return day, time
    if time.tzinfo is None or other.tzinfo is None:
        raise ValueError("give a time zone with both the valuation and the expiry, or neither")
    moment = datetime.datetime.combine(datetime.date.fromisoformat(day), time)
    try:
        moment = moment.astimezone(other.tzinfo)
    except OverflowError:
        raise ValueError(f"{day} is out of range") from None
    return moment.date().isoformat(), moment.timetz()
