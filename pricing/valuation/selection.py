"""The choice of an engine, derived from what each declares."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pricing.core.basket import Basket
from pricing.core.contract import CONTINUOUS, Feature
from pricing.core.problem import Engine, Legs, Problem
from pricing.core.process import Family
from pricing.core.term_structures import Term
from pricing.core.worst_of import WorstOf
from pricing.engines import (
    amin_fgt,
    analytic,
    average_recursion,
    boundary_integral,
    collocation,
    conv,
    cos,
    de_fgt,
    galerkin,
    monte_carlo,
    multinomial_fgt,
    pide,
    quadrature,
    stochastic_mesh,
    wiener_hopf,
)
from pricing.engines.conv import basket as basket_conv
from pricing.engines.conv import worst_of as worst_of_conv
from pricing.engines.monte_carlo import european_basket, worst_of
from pricing.engines.pide import basket as basket_pide
from pricing.engines.quadrature import one_asset as one_asset_quadrature
from pricing.errors import bad_field, refusal

AnyEngine = Engine[Any, Any]
AnyProblem = Problem | Basket | WorstOf

# For one asset, usually from the quickest to the slowest.
ENGINES: tuple[AnyEngine, ...] = (
    analytic.ENGINE,
    average_recursion.ENGINE,
    one_asset_quadrature.ENGINE,
    boundary_integral.ENGINE,
    galerkin.ENGINE,
    wiener_hopf.ENGINE,
    collocation.ENGINE,
    pide.ENGINE,
    de_fgt.ENGINE,
    cos.ENGINE,
    conv.ENGINE,
    galerkin.AMERICANS,
    galerkin.BERMUDANS,
    multinomial_fgt.ENGINE,
    amin_fgt.ENGINE,
    stochastic_mesh.ENGINE,
    monte_carlo.ENGINE,
)
# For baskets, from the most accurate to the least.
BASKET_ENGINES = (
    quadrature.ENGINE,
    basket_conv.ENGINE,
    basket_pide.ENGINE,
    stochastic_mesh.BASKETS,
    european_basket.ENGINE,
)
# For worst-of notes, of which `auto` takes the quicker.
NOTE_ENGINES = worst_of_conv.ENGINE, worst_of.ENGINE
# Below this forecast in seconds, planning another engine could hardly win back its own time.
_QUICK_ENOUGH = 0.01
# Walks reduce these to one dimension, which a cash dividend breaks.
_RESETS = frozenset({Feature.RESET, Feature.CONTINUOUS_RESET})


@functools.cache
def capable(
    family: Family, features: frozenset[Feature], basket: bool = False
) -> tuple[AnyEngine, ...]:
    """The engines that price these events under this kind of process, `auto`'s own first."""
    able = (
        engine
        for engine in ((*BASKET_ENGINES, *NOTE_ENGINES) if basket else ENGINES)
        if engine.needs <= features
        and any(features <= allowed for allowed in engine.supports.get(family, ()))
    )
    return tuple(sorted(able, key=lambda engine: not _automatic(engine, features)))


def _automatic(engine: AnyEngine, features: frozenset[Feature]) -> bool:
    return engine.automatic_for is None or bool(engine.automatic_for & features)


def _obstacle(
    engine: AnyEngine, features: frozenset[Feature], needs: frozenset[Term], is_ladder: bool
) -> str | None:
    """What keeps an engine that takes these features from every problem of this kind."""
    if missing := needs - engine.honours:
        return Term.CASH.value if Term.CASH in missing else Term.CURVES.value
    if is_ladder and not engine.ladders:
        return "a ladder in one walk"
    if Term.CASH in needs and features & _RESETS and not engine.simulates:
        return "a lookback or hindsight with cash dividends"
    return None


class _Choice(NamedTuple):
    """What the engines' declarations say of one kind of problem."""

    able: tuple[AnyEngine, ...]  # unless they decline its numbers
    obstacles: dict[str, str | None]  # by name, for all that take its features
    automatic: frozenset[AnyEngine]


@functools.cache
def _choice(
    family: Family, features: frozenset[Feature], needs: frozenset[Term], basket: bool, ladder: bool
) -> _Choice:
    engines = capable(family, features, basket)
    obstacles = {engine: _obstacle(engine, features, needs, ladder) for engine in engines}
    return _Choice(
        tuple(engine for engine in engines if not obstacles[engine]),
        {engine.name: obstacle for engine, obstacle in obstacles.items()},
        frozenset(engine for engine in engines if _automatic(engine, features)),
    )


def _choice_for(problem: AnyProblem) -> _Choice:
    is_ladder = isinstance(problem, Problem) and problem.log_spots is not None
    is_basket = not isinstance(problem, Problem)
    return _choice(problem.family, problem.features, problem.needs, is_basket, is_ladder)


def applicable(problem: AnyProblem) -> list[AnyEngine]:
    """The engines that price this problem."""
    return [engine for engine in _choice_for(problem).able if not engine.declines(problem)]


def _unused(engine: AnyEngine, problem: AnyProblem) -> str | None:
    """A setting of the problem's that the engine has no use for."""
    usable = engine.settings if engine.takes_settings(problem) else frozenset()
    if engine.extrapolates and problem.features & CONTINUOUS:
        usable |= {"time_steps"}
    given = ("grid_points", "time_steps", "paths", "seed")
    return next((s for s in given if getattr(problem, s) is not None and s not in usable), None)


def has_settings(problem: AnyProblem) -> bool:
    """Whether the request fixed any part of the resolution."""
    return not (problem.grid_points is problem.time_steps is problem.paths is problem.seed is None)


def _unsupported(name: str, problem: AnyProblem) -> str:
    """Why the named engine, or `auto`, does not price this problem, and what would."""
    events = " and ".join(sorted(each.value for each in problem.features)) or "a European payoff"
    trade = f"{events} under {problem.family.value}"
    if isinstance(problem, Basket) and all(engine.name != name for engine in BASKET_ENGINES):
        trade = "this basket"
    able, obstacles, _ = _choice_for(problem)
    obstacles = obstacles | {engine.name: engine.declines(problem) for engine in able}
    trade = obstacles.get(name) or trade
    if others := ", ".join(engine.name for engine in applicable(problem)):
        return f"{name} does not price {trade}; use {others} or auto"
    return f"no engine prices {trade}; monitoring on dates would be priced"


def candidates(name: str, problem: AnyProblem, failed: Sequence[AnyEngine] = ()) -> list[AnyEngine]:
    """The named engine, or all that `auto` may take. Each uses every setting that was given.

    If those have `failed`, they are the ones that `auto` passed over, and there may be none.
    """
    able, _, automatic = _choice_for(problem)
    if name != "auto":
        able = tuple(engine for engine in able if engine.name == name)
    named = [engine for engine in able if not engine.declines(problem)]
    if not named:
        raise refusal("unsupported", "engine", _unsupported(name, problem))
    if problem.paths is problem.seed is None:
        named = [engine for engine in named if not engine.simulates] or named
    if failed:
        return [engine for engine in named if engine not in failed and not _unused(engine, problem)]
    if not has_settings(problem):
        usable = [engine for engine in named if engine.excels and engine.excels(problem)] or named
    elif not (usable := [engine for engine in named if not _unused(engine, problem)]):
        users = " or ".join(
            engine.name for engine in applicable(problem) if not _unused(engine, problem)
        )
        advice = f"use {users}" if users else "leave it out"
        field = f"settings.{_unused(named[0], problem)}"
        raise bad_field(field, f"{named[0].name} has no use for it here; {advice}")
    return [engine for engine in usable if engine in automatic] or usable


def choose(
    engines: list[AnyEngine], plan: Callable[[AnyEngine], Legs], limit: float
) -> tuple[AnyEngine, Legs]:
    """The engine to use within `limit` seconds, and its plan. One whose plan fails is skipped.

    On one asset it is the one with the least forecast for the tolerance, or if none can finish,
    one that gives a useful answer early. The engines for baskets differ too much in accuracy for
    their forecasts to be compared, so there it is the first that fits the limit, or else the last.
    """
    in_order = engines[-1] in BASKET_ENGINES
    plans: list[tuple[bool, float, AnyEngine, Legs]] = []
    for engine in engines:
        try:
            legs = plan(engine)
        except (MemoryError, ArithmeticError):
            if plans or engine is not engines[-1]:
                continue
            raise
        seconds = first_seconds = 0.0
        for _, task in legs:
            seconds += min(task.seconds, 0.5 * limit) if task.degrades else task.seconds
            first_seconds += task.first_seconds
        late = first_seconds > 0.5 * limit
        plans.append((late, math.inf if math.isnan(seconds) else seconds, engine, legs))
        if seconds < (limit if in_order else _QUICK_ENOUGH):
            break
    _, _, engine, legs = plans[-1] if in_order else min(plans, key=lambda entry: entry[:2])
    return engine, legs
