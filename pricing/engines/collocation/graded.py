"""Levels with graded frequencies, for a contract with one fixed edge."""

import math

import numpy as np

from pricing.core.budget import Budget
from pricing.core.problem import Solution
from pricing.engines.collocation.exponentials import Chain, chain_cost
from pricing.engines.collocation.levels import Fineness, Level, Scales
from pricing.engines.collocation.one_edge import Edge, EdgeWalk
from pricing.engines.collocation.window import Side, cash_paid
from pricing.methods.convergence.refinement import greek_growth
from pricing.numerics.arrays import Floats
from pricing.numerics.half_line import HalfLine

# The share of the tolerance that may go to paths on which a dividend takes the whole spot.
_RUIN_SHARE = 0.1
# The slowest rate is at most this, and at most this share of that at which the paths' tail falls.
_SLOWEST_RATE = 0.5
_TAIL_SHARE = 0.25
# With more rates than this at a fineness of 1, the even grid is the quicker.
_MOST_RATES = 120
# So it is with up to this many checks, if the variance stays away from zero.
_FEW_CHECKS = 12
# With xi² over so many times the inflow, the variance dwells at zero, and errors fall slowly and erratically.
_ROUGH = 6.0
# So they do for an extremum that is over so many deviations from the spot.
_FAR_DEVIATIONS = 0.2
# Forecasts for one entry of a check's matrix at one variance, and of a step's matrix, measured.
_SECONDS_PER_CHECK_ENTRY = 8e-11
_SECONDS_PER_STEP_ENTRY = 6e-10


def _only_edge(scales: Scales) -> Edge | None:
    """The contract's edge, with no damping yet, if it has just one and is cut there at maturity."""
    timeline = scales.timeline
    events = timeline.events
    if timeline.is_general or timeline.has_exercise or events.knock_in:
        return None
    if timeline.has_reset:
        checks = events.resets.copy()
        checks[[0, -1]] = False, True
        return Edge(events.strike, -1, checks, events.mirrored - 1.0)
    for side, levels, others in ((1, events.lower, events.upper), (-1, events.upper, events.lower)):
        checks = np.isfinite(levels)
        if checks[-1] and (levels[checks] == levels[-1]).all() and not np.isfinite(others).any():
            return Edge(float(levels[-1]), side, checks, 0.0)
    return None


class GradedFrequencies:
    """Walks at any fineness, with rates in geometric progression and a cluster for the paths' bulk."""

    def __init__(self, scales: Scales, edge: Edge) -> None:
        self.scales = scales
        self.detail = scales.frequency
        timeline = scales.timeline
        is_far = timeline.has_reset and abs(edge.level) > _FAR_DEVIATIONS * scales.deviation
        self.is_slow = is_far or scales.law.xi**2 > _ROUGH * scales.law.inflow
        depth = -math.log(_RUIN_SHARE * scales.tolerance)
        self._live = live = Side(timeline, scales.law, edge.side, depth)
        self._slowest = min(_SLOWEST_RATE, _TAIL_SHARE * depth / live.spread)
        grows = timeline.grows and edge.side > 0
        self._edge = edge if timeline.has_reset else edge._replace(damping=self._slowest + grows)
        # The bulk must be resolved from the edge to the spots, and to the strike if paths reach it.
        strike = edge.side * timeline.events.strike
        ends = [edge.side * end for end in timeline.extent] + [strike] * (strike < live.reach)
        farthest = max(max(ends) - edge.side * edge.level, edge.side * edge.level - min(ends[:2]))
        self._bulk = farthest + abs(timeline.life.growth) + scales.deviation

    @property
    def suits(self) -> bool:
        """Whether the edge is near enough to the paths, and the dividends leave enough of the spot."""
        timeline = self.scales.timeline
        mirrored = timeline.events.mirrored
        log_level = -self._edge.level if mirrored else self._edge.level
        if timeline.dividends is not None and log_level < math.log(3 * cash_paid(timeline)):
            return False
        checks = self._edge.checks.sum()
        law = self.scales.law
        if checks <= (_FEW_CHECKS if law.xi**2 <= law.inflow else 1):
            return False
        return (mirrored or not self._live.is_ruinous) and self._cluster(1.0) < _MOST_RATES

    def _cluster(self, fineness: float) -> float:
        law = self.scales.law
        frequency = self.scales.frequency
        # A jump of nearly one size carries the edge's detail that far.
        carried = abs(law.mean) * min(2 * frequency, 2 / max(law.stdev, 1e-100))
        return float((0.5 * (frequency * self._bulk + carried) + 7) * fineness**1.4)

    def _rates(self, fineness: float) -> Floats:
        scales = self.scales
        slowest = self._slowest
        # These two hold the value's form far from the edge, `cash + shares·eˣ`, exactly.
        exact = slowest, 1.0 if scales.timeline.has_reset else 1 + slowest
        fastest = 30 * fineness**3 * math.sqrt(scales.timeline.times.size) / scales.deviation
        ends = 3 * slowest, max(fastest, 30 * slowest)
        progression = np.geomspace(*ends, math.ceil(1.3 * fineness * math.log(ends[1] / ends[0])))
        cluster = np.geomspace(0.3, 1.5, round(self._cluster(fineness)))
        cluster *= 1.1 * scales.frequency * fineness
        return -np.sort(-np.concatenate((exact, progression, cluster)))

    def cost(self, fineness: Fineness) -> tuple[float, float]:
        """A forecast of a level's seconds and bytes."""
        timeline = self.scales.timeline
        terms = self._cluster(fineness.spot) + 12 * fineness.spot
        nodes = self.scales.nodes(fineness.variance)
        seconds, memory = chain_cost(terms, nodes)
        each = _SECONDS_PER_CHECK_ENTRY * 4 * terms + _SECONDS_PER_STEP_ENTRY * nodes
        drops = 0 if timeline.dividends is None else np.count_nonzero(timeline.dividends)
        seconds += timeline.times.size * terms * nodes * each + 2e-9 * (3 + drops) * terms**3
        seconds += 3e-9 * timeline.starts.size * terms**2
        return seconds + 1e-3, memory + 200.0 * terms**2 + 40.0 * terms * timeline.starts.size

    def solve(self, fineness: Fineness, budget: Budget) -> Level:
        """One level."""
        scales = self.scales
        timeline = scales.timeline
        basis = HalfLine(self._rates(fineness.spot))
        walk = EdgeWalk(timeline, self._edge, basis)
        axis = scales.axis(fineness.variance)
        chain = Chain(scales.law, axis, walk.powers, [timeline.steps.lengths])
        fading = scales.fading(basis.frequencies, fineness.variance)
        exponentials = chain.compute(budget)
        found = walk.run(chain.indices[0], exponentials, scales.readings(axis), fading, budget)
        probes = np.array([timeline.read(each) for each in found])
        ruin = 0.0 if timeline.dividends is None else _RUIN_SHARE * scales.tolerance
        errors = (ruin + chain.error) * scales.size * greek_growth(scales.deviation)
        points = 2 * fading.size * axis.nodes.size
        return Level(Solution(probes[0], errors, points, timeline.steps.lengths.size), probes)


def graded(scales: Scales) -> GradedFrequencies | None:
    """The method, if the contract suits it."""
    edge = _only_edge(scales)
    method = edge and GradedFrequencies(scales, edge)
    return method if method and method.suits else None
