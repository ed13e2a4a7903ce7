"""The choice of an engine, derived from what each declares."""

import functools
import math
from collections.abc import Callable
from typing import Any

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


def _obstacles(problem: AnyProblem) -> dict[AnyEngine, str | None]:
    """For each engine that takes the problem's features, what else keeps it from the problem."""
    needs = problem.needs
    is_ladder = isinstance(problem, Problem) and problem.log_spots is not None
    obstacles: dict[AnyEngine, str | None] = {}
    for engine in capable(problem.family, problem.features, not isinstance(problem, Problem)):
        if needs and (missing := needs - engine.honours):
            obstacles[engine] = (Term.CASH if Term.CASH in missing else Term.CURVES).value
        elif is_ladder and not engine.ladders:
            obstacles[engine] = "a ladder in one walk"
        elif Term.CASH in needs and problem.features & _RESETS and not engine.simulates:
            obstacles[engine] = "a lookback or hindsight with cash dividends"
        else:
            obstacles[engine] = engine.declines(problem)
    return obstacles


def applicable(problem: AnyProblem) -> list[AnyEngine]:
    """The engines that price this problem."""
    return [engine for engine, obstacle in _obstacles(problem).items() if not obstacle]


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
    obstacles = {engine.name: obstacle for engine, obstacle in _obstacles(problem).items()}
    trade = obstacles.get(name) or trade
    if others := ", ".join(engine.name for engine in applicable(problem)):
        return f"{name} does not price {trade}; use {others} or auto"
    return f"no engine prices {trade}; monitoring on dates would be priced"


def candidates(name: str, problem: AnyProblem) -> list[AnyEngine]:
    """The named engine, or all that `auto` may take. Each uses every setting that was given."""
    able = applicable(problem)
    named = [engine for engine in able if name in ("auto", engine.name)]
    if not named:
        raise refusal("unsupported", "engine", _unsupported(name, problem))
    if problem.paths is problem.seed is None:
        named = [engine for engine in named if not engine.simulates] or named
    if not has_settings(problem):
        usable = [engine for engine in named if engine.excels and engine.excels(problem)] or named
    elif not (usable := [engine for engine in named if not _unused(engine, problem)]):
        users = " or ".join(engine.name for engine in able if not _unused(engine, problem))
        advice = f"use {users}" if users else "leave it out"
        field = f"settings.{_unused(named[0], problem)}"
        raise bad_field(field, f"{named[0].name} has no use for it here; {advice}")
    features = problem.features
    return [engine for engine in usable if _automatic(engine, features)] or usable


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
        seconds: float = sum(
            min(task.seconds, 0.5 * limit) if task.degrades else task.seconds for _, task in legs
        )
        late = sum(task.first_seconds for _, task in legs) > 0.5 * limit
        plans.append((late, math.inf if math.isnan(seconds) else seconds, engine, legs))
        if seconds < (limit if in_order else _QUICK_ENOUGH):
            break
    *_, engine, legs = plans[-1] if in_order else min(plans, key=lambda entry: entry[:2])
    return engine, legs
