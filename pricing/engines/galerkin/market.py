"""The market between the dates on which it changes, as the walk sees it."""

from typing import NamedTuple

import numpy as np

from pricing.core.problem import Problem
from pricing.core.surface import Smile
from pricing.core.term_structures import TermStructures
from pricing.methods.dividend_jump import DividendJump, drops
from pricing.methods.local_bounds import smiles_on
from pricing.methods.timeline import Timeline


class Stretch(NamedTuple):
    """A time with constant rates, and the dividend at its end."""

    length: float
    rate: float
    growth: float
    variance: float
    drop: DividendJump | None
    smile: Smile | None


def stretches_of(problem: Problem, timeline: Timeline) -> list[Stretch]:
    """One for each step of a timeline that has a date for every change."""
    flat = problem.rate, problem.dividend_yield, problem.process.volatility**2
    terms = problem.terms or TermStructures.flat(*flat)
    rates, incomes, variances = (curve.at(timeline.times[:-1]) for curve in terms[:3])
    if timeline.events.mirrored:
        rates, incomes = incomes, rates
    found = drops(problem, timeline)
    rows = np.column_stack((timeline.steps.lengths, rates, rates - incomes, variances)).tolist()
    ends = timeline.times[1:].tolist()
    surface = problem.process.surface
    smiles = smiles_on(timeline, surface, problem.spot) if surface else [None] * len(rows)
    steps = zip(rows, ends, smiles, strict=True)
    return [Stretch._make((*row, found.get(end), smile)) for row, end, smile in steps]
