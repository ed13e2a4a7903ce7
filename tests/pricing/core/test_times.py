"""The quick ways to sort, merge and count times, each against the plain one."""

from datetime import date, timedelta

import numpy as np
import pytest

from pricing.core.contract import TYPED_DATE, distinct, merge_date, merge_dates
from pricing.core.dates import Clock
from pricing.core.term_structures import ForwardCurve


@pytest.mark.parametrize("schedules", [[[]], [[1.0]], [[0.5, 0.0, 0.5], [], [1.0, 0.0]]])
def test_distinct_is_numpys_unique(schedules):
    arrays = [np.array(times) for times in schedules]
    assert distinct(*arrays).tolist() == np.unique(np.concatenate(arrays)).tolist()
    assert [times.tolist() for times in arrays] == schedules


@pytest.mark.parametrize("dates", [[0.0, 2.0], [0.0, 1e-10, 0.5, 2.0]])
def test_one_time_merges_as_many_do(dates):
    times = np.add.outer(dates, 2 * TYPED_DATE * np.array([-1.1, -0.9, 0, 0.9, 1.1])).ravel()
    expected = merge_dates(np.array(dates[1:]), times, 2.0, TYPED_DATE)
    assert [merge_date(dates, time) for time in times] == expected.tolist()


@pytest.mark.parametrize("day_count", ["act_365f", "act_360", "30_360"])
def test_a_schedule_is_counted_as_its_days_are(day_count):
    clock = Clock(date(2028, 1, 30), day_count, lag=-0.25)
    days = [date(2028, 1, 25) + timedelta(count) for count in range(70)]
    assert clock.years_to_each(days, "").tolist() == [clock.years(day, "") for day in days]


def test_a_curve_has_a_knot_only_where_its_rate_changes_within_the_life():
    curve = ForwardCurve.through([1.0, 2.0, 3.0, 4.0], [0.1, 0.2, 0.5, 0.6], 2.5)
    assert curve.knots.tolist() == [0.0, 2.0]
    means = [curve.mean(years) for years in (0.0, 1.5, 2.0, 2.5)]
    assert means == pytest.approx([0.1, 0.1, 0.1, 0.35 / 2.5], rel=1e-14)
