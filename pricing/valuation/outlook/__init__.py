"""What may become of an autocallable: the chances of a call and of a loss, and its expected life.

All follow from the chance of staying under a level on each observation: the call levels, and then the
level of a loss. One forward walk of the density gives these for all dates. Where there is no such walk,
each is the price of a touch at no interest. A knock-in that is watched takes one more price: the chance
of ending under the strike without having knocked in.

Tested against closed forms, a dense walk and simulation.
"""

import contextlib
import math

import numpy as np

from pricing.core.autocall import Autocall
from pricing.core.budget import Budget, Limits, OutOfTimeError
from pricing.core.contract import ResolvedContract, distinct
from pricing.core.problem import Problem
from pricing.core.states import NOTHING, Region
from pricing.core.term_structures import ForwardCurve
from pricing.errors import PricingError
from pricing.numerics.arrays import Floats
from pricing.result import NoteOutlook
from pricing.valuation.initial_events import InitialEvents
from pricing.valuation.note_legs import final_level, knock_out, protects
from pricing.valuation.outlook import density
from pricing.valuation.planning import Valuation
from pricing.valuation.trade import Trade

# The wanted error of a chance is this many times the tolerance over the notional, within this range.
_LOOSENESS = 10.0
_WANTED_RANGE = (1e-5, 1e-3)
# The chances have what time the price has left, but at least this share of the limit, and at most this long.
_LEAST_SHARE = 0.05
_MOST_SECONDS = 5.0
_FAILURES = (OutOfTimeError, MemoryError, ArithmeticError, PricingError)


def undiscounted(problem: Problem) -> Problem:
    """The same law of the spot, with no interest and none of the request's settings."""
    carry = problem.dividend_yield - problem.rate
    plain = Problem(problem.spot, 0.0, carry, problem.process, problem.contract, 0.0)
    if (terms := problem.terms) is None:
        return plain
    knots = distinct(terms.rate.knots, terms.income.knots)
    income = ForwardCurve(knots, terms.income.at(knots) - terms.rate.at(knots))
    return plain._replace(terms=terms._replace(rate=ForwardCurve.flat(0.0), income=income))


def _chance(
    problem: Problem, contract: ResolvedContract, wanted: float, budget: Budget
) -> tuple[float, float]:
    """The chance that a contract pays, and its error. What it pays is today's spot."""
    trade = Trade(InitialEvents(contract), problem._replace(contract=contract))
    with contextlib.suppress(*_FAILURES):
        valuation = Valuation(trade, "auto", wanted * trade.scale, budget.seconds)
        solution = valuation.solve(budget, with_greeks=False)
        if solution.errors[0] < 0.5:
            return float(solution.values[0]), float(solution.errors[0])
    return 0.5, 0.5


def unscathed(
    problem: Problem, note: Autocall, levels: Floats, wanted: float, budget: Budget
) -> tuple[float, float]:
    """The chance of no knock-in, and of staying under these levels on the observations; and its error."""
    spot = problem.spot
    if note.floor:
        contract = knock_out(note, (Region(0.0, math.inf, spot),), levels)
    else:  # as a touch it is a plain barrier, which the engines are quickest at
        contract = knock_out(note, NOTHING.regions, levels, rebate=spot)
    if contract is None:
        return 0.0, 0.0
    chance, error = _chance(problem, contract, wanted, budget)
    return chance if note.floor else 1 - chance, error


def _one_by_one(
    problem: Problem, note: Autocall, levels: Floats, wanted: float, budget: Budget
) -> tuple[Floats, Floats]:
    """The chance of having stayed under each level so far, and its error, from one price each.

    The chances only fall, so those that the time does not allow lie between their neighbours.
    """
    tested = np.append(0, 1 + np.flatnonzero(levels < math.inf))
    found = {0: (1.0, 0.0), tested.size: (0.0, 0.0)}
    gaps = [(0, tested.size)]
    with contextlib.suppress(OutOfTimeError):
        while gaps := [(first, last) for first, last in gaps if last - first > 1]:
            falls = [found[first][0] - found[last][0] for first, last in gaps]
            first, last = gaps.pop(int(np.argmax(falls)))
            if max(falls) <= wanted and last < tested.size:
                continue
            budget.require()
            middle = (first + last) // 2 if last < tested.size else last - 1
            so_far = np.where(np.arange(levels.size) < tested[middle], levels, math.inf)
            found[middle] = unscathed(problem, note, so_far, wanted, budget.share(2))
            gaps += [(first, middle), (middle, last)]
    known = np.array(sorted(found))
    chances, errors = np.array([found[each] for each in known.tolist()]).T
    places = tested.searchsorted(np.arange(1, levels.size + 1), "right") - 1
    before = known.searchsorted(places, "right") - 1
    after = known.searchsorted(places)
    doubts = np.abs(chances[before] - chances[after]) + np.maximum(errors[before], errors[after])
    return np.interp(places, known, chances), doubts


def _survival(
    problem: Problem, note: Autocall, wanted: float, budget: Budget
) -> tuple[Floats, Floats]:
    """The chance of no call up to each observation, and then of a spot under the final level too."""
    level = final_level(note)
    if 0 < level < note.strike:  # a knock-in level is hit on it as well
        level = math.nextafter(level, math.inf)
    times = np.append(note.times, note.maturity)
    levels = np.append(note.call_levels, level)
    chances, errors = np.zeros((2, times.size))
    count = int(np.append(levels, 0.0).argmin())  # none survives a level of zero
    if not (levels[:count] < math.inf).any():
        chances[:count] = 1.0
        return chances, errors
    times = times[:count]
    levels = levels[:count]
    found = None
    with contextlib.suppress(*_FAILURES):
        found = density.survival(problem, times, levels, wanted, budget.share(2))
    if found is None:
        unwatched = note._replace(checks=times[:0], check_levels=times[:0], floor=0.0)
        padded = np.append(levels, np.full(chances.size - count, math.inf))
        unwatched = unwatched._replace(times=np.append(note.times, note.maturity))
        found = _one_by_one(problem, unwatched, padded, wanted, budget)
    chances[:count], errors[:count] = (each[:count] for each in found)
    return np.minimum.accumulate(chances.clip(0.0, 1.0)), errors


def outlook(
    problem: Problem, note: Autocall, tolerance: float, limits: Limits, spent: float
) -> NoteOutlook:
    """The outlook of a problem's note, whose price had this tolerance and took this long."""
    seconds = min(max(limits.seconds - spent, _LEAST_SHARE * limits.seconds), _MOST_SECONDS)
    budget = Budget(limits._replace(seconds=seconds))
    wanted = min(max(_LOOSENESS * tolerance / note.notional, _WANTED_RANGE[0]), _WANTED_RANGE[1])
    problem = undiscounted(problem)
    chances, errors = np.zeros((2, note.times.size + 1))
    safe = safe_error = 0.0
    if not note.is_called:
        if protects(note):
            levels = np.append(note.call_levels[:-1], min(note.call_levels[-1], note.strike))
            safe, safe_error = unscathed(problem, note, levels, wanted / 2, budget.share(2))
        chances, errors = _survival(problem, note, wanted / 2, budget)
    today = np.ones(note.settled + 1)
    today[-1] = not note.is_called
    alive = np.append(today, chances[:-1])
    times = np.append(np.zeros(note.settled), note.times)
    call_errors = errors[:-1] + np.append(0.0, errors[:-2])
    return NoteOutlook(
        observation_times=times.tolist(),
        call_probabilities=(alive[:-1] - alive[1:]).tolist(),
        loss_probability=min(max(float(chances[-1]) - safe, 0.0), float(chances[-1])),
        expected_life=float(np.diff(times, prepend=0.0) @ alive[:-1]),
        probability_error=min(max(float(call_errors.max()), float(errors[-1]) + safe_error), 1.0),
    )
