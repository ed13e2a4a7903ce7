"""What is done once for each request, before it is planned: its limits, calendars and warnings."""

import contextlib
import time

from pricing.contracts.base import Expiring
from pricing.contracts.schedule import Schedule
from pricing.core.budget import Budget, Limits, OutOfTimeError
from pricing.core.calendars import BeyondCalendarError, is_built, open_days_around
from pricing.core.problem import Notice
from pricing.errors import refusal
from pricing.market import Money
from pricing.request import Goal
from pricing.valuation.unusual_inputs import unusual_inputs


def _after_calendars(market: Money, contract: Expiring, limits: Limits) -> Limits:
    """The limits, less the time that it takes to work out the contract's open days."""
    if market.valuation_date is None:
        return limits
    for field, schedule in contract.__dict__.items():
        # pydantic's classes are slow to say that a value is not one of them.
        calendar = getattr(schedule, "calendar", None)
        if calendar is None or not isinstance(schedule, Schedule):
            continue
        life = contract.life(market.clock)  # refuses an expiry that is past or too far off
        schedule.window(life, field)  # and this a window that ends after it
        days = schedule.days_spanned(life, field)
        with contextlib.suppress(BeyondCalendarError):  # the schedule refuses it, by name
            if is_built(calendar, *days):
                continue
            started = time.perf_counter()
            try:
                open_days_around(calendar, *days, Budget(limits))
            except OutOfTimeError:
                message = (
                    f"the holidays of {calendar} were not worked out in "
                    f"{limits.seconds:g} s; those found so far are kept, so try again"
                )
                raise refusal("too_expensive", "time_limit", message) from None
            left = limits.seconds - (time.perf_counter() - started)
            limits = limits._replace(seconds=max(left, 0.0))
    return limits


def admit(
    goal: Goal, market: Money, contract: Expiring, limits: Limits
) -> tuple[Limits, list[Notice]]:
    """The limits that are left for pricing, and the warnings that need no price."""
    warnings = []
    if goal.time_limit is not None and goal.time_limit > limits.seconds:
        message = f"The time limit was cut to the server's, {limits.seconds:g} s."
        warnings.append(Notice(code="time_limit_capped", message=message))
    elif goal.time_limit is not None and goal.time_limit < limits.seconds:
        limits = limits._replace(seconds=goal.time_limit)
    expiry = contract.expiry_date
    if expiry is not None and expiry == market.valuation_date and contract.expiry_time is None:
        message = (
            "The trade expires today, so it is worth its payoff. If it has hours to run, "
            "give market.valuation_time and contract.expiry_time."
        )
        warnings.append(Notice(code="expires_today", message=message))
    return _after_calendars(market, contract, limits), warnings + unusual_inputs(goal)
