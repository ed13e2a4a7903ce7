"""The value on one date, and its expectation from an earlier one.

Pieces are integrated in closed form. The rest is held as charges, value times weight, at the nodes
of a double-exponential mesh, and is summed by the Gauss transform.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.methods.step_conditions import add_within
from pricing.methods.timeline import Span, Steps
from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.gauss_transform import Plan, apply_transform, plan_transform
from pricing.numerics.hh_transform import Tail
from pricing.numerics.jit import subroutine, summing
from pricing.numerics.normal import Mixture, bell, poisson_mixture, poisson_window, signed_tail

# A normal law has mass 8e-24 beyond this many deviations.
_FAR = 10.0


class Layer(NamedTuple):
    """The value on some date, and the span from the walk's present date up to it."""

    nodes: Floats
    charges: Floats
    pieces: Floats
    span: Span


class Law(NamedTuple):
    """The jumps, and how closely to follow a step's density."""

    # Merton's jumps.
    intensity: float
    jump_mean: float
    jump_stdev: float
    # Kou's jumps in one year.
    has_tails: bool
    up: Tail
    down: Tail
    compensator: float  # the drift that offsets the jumps of either kind
    grows: bool  # whether counts of jumps must also cover the measure weighted by eˣ
    tolerance: float
    max_bytes: float


class Transfer(NamedTuple):
    """The expectation at fixed targets of any layer with the same nodes and piece edges."""

    plan: Plan
    moments: Floats  # for each piece, its probability and its part of E[eˣ], at each target


@subroutine
def new_layer(nodes: Floats, charges: Floats, pieces: Floats) -> Layer:
    """A layer on the walk's present date."""
    return Layer(nodes, charges, pieces, Span(0.0, 0.0, 0.0, 0.0))


@subroutine
def step_back(layer: Layer, steps: Steps, i: int) -> Layer:
    """The same layer, seen from one date earlier."""
    length, decay, growth, variance = layer.span
    span = Span(
        length + steps.lengths[i],
        decay + steps.decays[i],
        growth + steps.growths[i],
        variance + steps.variances[i],
    )
    return Layer(layer.nodes, layer.charges, layer.pieces, span)


@subroutine
def weigh(values: Floats, weights: Floats) -> Floats:
    """Turn values at the nodes into charges, in place."""
    for j in range(values.size):
        values[j] *= weights[j]
    return values


@subroutine
def joined(layer: Layer, nodes: Floats, charges: Floats, pieces: Floats) -> Layer:
    """The layer with more pieces, and with more nodes in their order."""
    size = layer.nodes.size
    all_nodes = np.empty(size + nodes.size)
    all_charges = np.empty(size + nodes.size)
    i = j = 0
    for k in range(all_nodes.size):
        if j == nodes.size or (i < size and layer.nodes[i] <= nodes[j]):
            all_nodes[k] = layer.nodes[i]
            all_charges[k] = layer.charges[i]
            i += 1
        else:
            all_nodes[k] = nodes[j]
            all_charges[k] = charges[j]
            j += 1
    all_pieces = np.empty((len(layer.pieces) + len(pieces), 4))
    count = add_within(all_pieces, 0, layer.pieces, -math.inf, math.inf)
    add_within(all_pieces, count, pieces, -math.inf, math.inf)
    return new_layer(all_nodes, all_charges, all_pieces)


@subroutine
def density(span: Span, law: Law) -> Mixture:
    """The law of the move in x over a span (Broadie and Yamamoto 2005, equation 43).

    Under Kou's model it is the part that a passage leaves: the drift and a third of the variance.
    """
    rate = law.intensity * span.length
    excess = math.expm1(law.jump_mean + 0.5 * law.jump_stdev**2)
    first, last = poisson_window(rate, law.tolerance)
    if law.grows:
        tilted_first, tilted_last = poisson_window(rate * (1.0 + excess), law.tolerance)
        first, last = min(first, tilted_first), max(last, tilted_last)
    mean = span.growth - 0.5 * span.variance - rate * excess
    variance = span.variance
    if law.has_tails:
        mean -= law.compensator * span.length
        variance /= 3
    return poisson_mixture(mean, variance, rate, law.jump_mean, law.jump_stdev, (first, last))


@subroutine
def rank(points: Floats, x: float) -> int:
    """How many of the sorted points lie below x."""
    low, high = 0, points.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if points[middle] < x else (low, middle)
    return low


@subroutine
def _add_tails(
    targets: Floats,
    plain: Floats,
    tilted: Floats,
    end: float,
    mean: float,
    stdev: float,
    weight: float,
) -> None:
    """Add the smooth parts of P(Y < end) and E[exp(Y); Y < end], for Y = target + N(mean, stdev²)."""
    scale = 1.0 / stdev
    at_end = math.exp(min(end, 700.0))
    for j in range(targets.size):
        z = (end - targets[j] - mean) * scale
        height = weight * bell(z)
        plain[j] += height * signed_tail(z)
        tilted[j] += height * at_end * signed_tail(z - stdev)


@subroutine
def _moments(pieces: Floats, targets: Floats, mixture: Mixture) -> Floats:
    """For each piece and target, the piece's probability and its part of E[eˣ]."""
    moments = np.zeros((len(pieces), 2, targets.size))
    grown = np.empty(targets.size if len(pieces) else 0)
    for j in range(grown.size):
        grown[j] = math.exp(targets[j])
    for p in range(len(pieces)):
        plain = moments[p, 0]
        tilted = moments[p, 1]
        lower = pieces[p, 0]
        upper = pieces[p, 1]
        for c in range(mixture.masses.size):
            mass = mixture.masses[c]
            mean = mixture.means[c]
            stdev = mixture.stdevs[c]
            scale = 1.0 / stdev
            forward = mass * math.exp(mean + 0.5 * stdev**2)
            for j in range(targets.size):  # the steps of the distribution function
                low, high = (lower - targets[j] - mean) * scale, (upper - targets[j] - mean) * scale
                plain[j] += mass if (low <= 0.0) & (high > 0.0) else 0.0
                tilted[j] += (
                    forward * grown[j] if (low - stdev <= 0.0) & (high - stdev > 0.0) else 0.0
                )
            for end, weight in ((lower, -mass), (upper, mass)):
                first = rank(targets, end - mean - (_FAR + stdev) * stdev)
                near = slice(first, rank(targets, end - mean + _FAR * stdev))
                _add_tails(targets[near], plain[near], tilted[near], end, mean, stdev, weight)
    return moments


@subroutine
def plan_transfer(
    layer: Layer, targets: Floats, mixture: Mixture, law: Law, uses: float | None
) -> Transfer:
    """Plan the layer's expectation at sorted targets."""
    plan = plan_transform(layer.nodes, targets, mixture, law.tolerance, uses, law.max_bytes)
    return Transfer(plan, _moments(layer.pieces, targets, mixture))


@subroutine
def add_pieces(values: Floats, pieces: Floats, moments: Floats) -> None:
    """Add the expectations of the pieces that a transfer has moments for."""
    for p in range(len(moments)):
        for term in range(2):
            amount = pieces[p, 2 + term]
            if amount:
                for j in range(values.size):
                    values[j] += amount * moments[p, term, j]


@subroutine
def continuation(layer: Layer, transfer: Transfer) -> Floats:
    """The layer's discounted expectation at the transfer's targets."""
    values = apply_transform(transfer.plan, layer.charges)
    add_pieces(values, layer.pieces, transfer.moments)
    discount = math.exp(-layer.span.decay)
    for j in range(values.size):
        values[j] *= discount
    return values


@summing
def _hermite_sums(
    nodes: Floats, charges: Floats, mean: float, stdev: float
) -> tuple[float, float, float]:
    """The sums of q·exp(-z²/2) times 1, z and z² - 1."""
    plain = first = second = 0.0
    scale = 1.0 / stdev
    for k in range(nodes.size):
        z = (nodes[k] - mean) * scale
        term = charges[k] * bell(z)
        plain += term
        first += term * z
        second += term * (z * z - 1.0)
    return plain, first, second


@subroutine
def continuation_at(layer: Layer, mixture: Mixture, x: float) -> tuple[float, float, float]:
    """The discounted expectation at one point, and its two derivatives, by those of the kernel."""
    value = slope = curvature = 0.0
    pieces = layer.pieces
    for c in range(mixture.masses.size):
        mass = mixture.masses[c]
        mean = x + mixture.means[c]
        stdev = mixture.stdevs[c]
        height = mass / (ROOT_TWO_PI * stdev)
        near = slice(
            rank(layer.nodes, mean - 12.0 * stdev),
            rank(layer.nodes, mean + (12.0 + stdev) * stdev),
        )
        plain, first, second = _hermite_sums(layer.nodes[near], layer.charges[near], mean, stdev)
        value += height * plain
        slope += height * first / stdev
        curvature += height * second / stdev**2
        for p in range(len(pieces)):
            cash, shares = pieces[p, 2], pieces[p, 3]
            low, high = (pieces[p, 0] - mean) / stdev, (pieces[p, 1] - mean) / stdev
            if low <= 0.0 < high:
                value += mass * cash
            held = 0.0
            if shares != 0.0 and low - stdev <= 0.0 < high - stdev:
                held = mass * shares * math.exp(mean + 0.5 * stdev**2)
            for end, z, sign in ((pieces[p, 0], low, -1.0), (pieces[p, 1], high, 1.0)):
                if -_FAR < z < _FAR + stdev:
                    at_end = shares * math.exp(min(end, 700.0))
                    weight = sign * bell(z)
                    value += mass * weight * cash * signed_tail(z)
                    held += mass * weight * at_end * signed_tail(z - stdev)
                    # By parts, each end adds its density to the derivatives.
                    slope -= height * weight * (cash + at_end)
                    curvature -= height * weight * (at_end + (cash + at_end) * z / stdev)
            value, slope, curvature = value + held, slope + held, curvature + held
    discount = math.exp(-layer.span.decay)
    return discount * value, discount * slope, discount * curvature
