"""Open days that are kept from one command to the next."""

import datetime

from pricing.core import calendars, holidays, saved_calendars

YEAR = datetime.date(2027, 1, 15), datetime.date(2028, 1, 14)


def test_saved_days_need_no_rules_and_a_damaged_file_is_replaced(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def in_a_new_command():
        for name in ("_NAMES", "_RECORDS", "_BLOCKS"):
            monkeypatch.setattr(calendars, name, {})
        with saved_calendars.kept():
            return calendars.regular_dates("daily", calendars.known_calendar("xnys"), *YEAR)

    days = in_a_new_command()
    assert datetime.date(2027, 7, 5) not in days
    [file] = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:5000])
    assert in_a_new_command() == days
    for name in ("exchange_names", "record", "open_days"):
        monkeypatch.delattr(holidays, name)
    assert in_a_new_command() == days
