"""Which engines price what, all derived from what each declares."""

import functools
import math
from collections.abc import Callable

from pricing.core.contract import Feature
from pricing.core.problem import Engine, Legs, Problem
from pricing.core.process import Family
from pricing.engines import (
    amin_fgt,
    analytic,
    boundary_integral,
    conv,
    cos,
    de_fgt,
    multinomial_fgt,
    pide,
    stochastic_mesh,
    wiener_hopf,
)
from pricing.errors import refusal

# Usually from the quickest to the slowest.
ENGINES: tuple[Engine, ...] = tuple(
    module.ENGINE
    for module in (
        analytic,
        boundary_integral,
        wiener_hopf,
        pide,
        de_fgt,
        cos,
        conv,
        multinomial_fgt,
        amin_fgt,
        stochastic_mesh,
    )
)
# Planning another engine could hardly win back its own time.
_QUICK_ENOUGH = 0.01


@functools.cache
def capable(family: Family, features: frozenset[Feature]) -> tuple[Engine, ...]:
    """The engines that price these events under this kind of process, `auto`'s own first."""
    able = (engine for engine in ENGINES if engine.prices(family, features))
    return tuple(sorted(able, key=lambda engine: not _automatic(engine, features)))


def _automatic(engine: Engine, features: frozenset[Feature]) -> bool:
    return engine.automatic_for is None or bool(engine.automatic_for & features)


def applicable(problem: Problem) -> list[Engine]:
    """The engines that price this problem."""
    able = capable(problem.process.family, problem.contract.features)
    return [engine for engine in able if not engine.obstacle(problem)]


def candidates(name: str, problem: Problem) -> list[Engine]:
    """The named engine, or all that `auto` may take. Each uses every setting that was given."""
    able = applicable(problem)
    features = problem.contract.features
    named = [engine for engine in able if name in ("auto", engine.name)]
    if usable := [engine for engine in named if not engine.unused(problem)]:
        return [engine for engine in usable if _automatic(engine, features)] or usable
    if named:
        users = " or ".join(engine.name for engine in able if not engine.unused(problem))
        advice = f"use {users}" if users else "leave it out"
        field = f"settings.{named[0].unused(problem)}"
        raise refusal("invalid_request", field, f"{named[0].name} has no use for it here; {advice}")
    events = " and ".join(sorted(feature.value for feature in features)) or "a European payoff"
    reasons = (
        engine.obstacle(problem)
        for engine in capable(problem.process.family, features)
        if engine.name == name
    )
    trade = next(reasons, None) or f"{events} under {problem.process.family.value}"
    others = ", ".join(engine.name for engine in able)
    if not able:
        raise refusal(
            "unsupported",
            "engine",
            f"no engine prices {trade}; monitoring on dates would be priced",
        )
    raise refusal("unsupported", "engine", f"{name} does not price {trade}; use {others} or auto")


def quickest(
    engines: list[Engine], plan: Callable[[Engine], Legs], limit: float
) -> tuple[Engine, Legs]:
    """The engine with the least forecast for the tolerance, and its plan.

    If none can finish within `limit` seconds, one that gives a useful answer early is best.
    """
    plans: list[tuple[bool, float, Engine, Legs]] = []
    for engine in engines:
        try:
            legs = plan(engine)
        except (MemoryError, ArithmeticError):
            if plans or engine is not engines[-1]:
                continue
            raise
        seconds: float = sum(
            min(task.seconds, 0.5 * limit) if task.degrades else task.seconds for _, task in legs
        )
        late = sum(task.first_seconds for _, task in legs) > 0.5 * limit
        plans.append((late, seconds if seconds < math.inf else math.inf, engine, legs))
        if seconds < _QUICK_ENOUGH:
            break
    *_, engine, legs = min(plans, key=lambda entry: entry[:2])
    return engine, legs
