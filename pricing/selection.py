"""Which engines price what, all derived from what each declares."""

import math
from collections.abc import Callable

from pricing.claim import Feature
from pricing.engines import analytic, conv, cos, de_fgt
from pricing.errors import refusal
from pricing.problem import Engine, Legs
from pricing.process import Family

# Usually from the quickest to the slowest.
ENGINES = (analytic.ENGINE, de_fgt.ENGINE, cos.ENGINE, conv.ENGINE)
# Planning another engine could hardly win back its own time.
_QUICK_ENOUGH = 0.01


def capable(family: Family, features: frozenset[Feature]) -> list[Engine]:
    """The engines that price these events under this kind of process."""
    return [engine for engine in ENGINES if engine.prices(family, features)]


def candidates(
    name: str, family: Family, features: frozenset[Feature], settings: frozenset[str]
) -> list[Engine]:
    """The named engine, or all that `auto` may take. Each uses every setting that was given."""
    able = capable(family, features)
    named = [engine for engine in able if name in ("auto", engine.name)]
    if usable := [engine for engine in named if settings <= engine.settings]:
        return usable
    if named:
        unused = min(settings - named[0].settings)
        users = ", ".join(engine.name for engine in able if settings <= engine.settings)
        advice = f"use {users}" if users else "leave it out"
        raise refusal(
            "invalid_request", f"settings.{unused}", f"{named[0].name} has no use for it; {advice}"
        )
    events = " and ".join(sorted(feature.value for feature in features)) or "a European payoff"
    trade = f"{events} under {family.value}"
    if able:
        message = f"{name} does not price {trade}; use {' or '.join(engine.name for engine in able)}, or auto"
    else:
        families = " or ".join(other.value for other in Family if capable(other, features))
        advice = (
            f"it can be priced under {families}"
            if families
            else "give its schedules as a count or times"
        )
        message = f"no engine prices {trade}; {advice}"
    raise refusal("unsupported", "engine", message)


def quickest(
    engines: list[Engine], plan: Callable[[Engine], Legs], limit: float
) -> tuple[Engine, Legs]:
    """The engine with the least forecast for the tolerance, and its plan.

    If none can finish within `limit` seconds, one that gives a useful answer early is best.
    """
    plans: list[tuple[float, Engine, Legs]] = []
    for engine in engines:
        try:
            legs = plan(engine)
        except (MemoryError, ArithmeticError):
            if plans or engine is not engines[-1]:
                continue
            raise
        seconds = sum(
            min(task.seconds, 0.5 * limit) if task.degrades else task.seconds for _, task in legs
        )
        plans.append((seconds if seconds < math.inf else math.inf, engine, legs))
        if seconds < _QUICK_ENOUGH:
            break
    return min(plans, key=lambda entry: entry[0])[1:]
