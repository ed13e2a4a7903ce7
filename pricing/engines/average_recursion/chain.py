"""Any arithmetic Asian as a put on the end of one chain: R ← (R + weight)·exp(step), from R = 0.

With a fixed strike, R is the average's unknown part over today's spot. The chain takes the steps of
the log spot from the last fixing back to today.

With a floating strike, R is the average over the final spot. The chain takes the steps from today to
maturity, with their signs changed and with the asset as numeraire. The past joins its first weight.
"""

import math

import numpy as np

from pricing.core.problem import Problem
from pricing.core.process import NO_JUMPS
from pricing.methods.averaging import Fixings, average_of, steps
from pricing.numerics.arrays import Floats

# A law narrower than this, in logs, is lost in their rounding.
LEAST_DEVIATION = 1e-13


class Chain:
    """The weights and steps, the put's strike for each spot, and what parity adds to the put."""

    def __init__(self, problem: Problem, fixings: Fixings) -> None:
        average = average_of(problem)
        lengths, growths, variances = steps(problem, fixings.dates)
        jumps = problem.process.jumps
        spots = np.ones(1) if problem.log_spots is None else np.exp(problem.log_spots)
        past = average.past_share * average.past_average / problem.spot
        self.floats = average.strike is None
        if average.strike is None:
            self.jumps = jumps if jumps is NO_JUMPS else jumps.mirrored()
            self.past = past
            # The weight of the fixing that no step follows: maturity's here, and today's otherwise.
            self.known = float(fixings.weights[-1])
            weights = fixings.weights[:-1].copy()
            weights[0] += past
            growths = -growths
            levels = np.ones(spots.size)
            numeraire = problem.prepaid_share
        else:
            self.jumps = jumps
            self.past = 0.0
            self.known = float(fixings.weights[0])
            weights = fixings.weights[:0:-1]
            lengths, growths, variances = lengths[::-1], growths[::-1], variances[::-1]
            levels = (average.strike / problem.spot - past) / spots
            numeraire = problem.discount
        first = 0 if weights[0] else 1  # a step moves nothing while R is zero
        self.weights: Floats = weights[first:].copy()
        self.lengths: Floats = lengths[first:].copy()
        self.variances: Floats = variances[first:].copy()
        growths = growths[first:]
        self.drifts: Floats = growths - self.variances / 2 - self.jumps.compensator * self.lengths
        self.strikes: Floats = levels - self.known
        self.units: Floats = numeraire * spots[:, None]
        self.is_linear = not self.weights.size or self.strikes.max() <= 0

        forwards = np.exp(growths[::-1].cumsum()[::-1])
        mean = float(self.weights @ forwards) + self.known
        self.linear = np.zeros((spots.size, 3))
        if (average.side > 0) != self.floats:  # a call on R
            self.linear[:, 0] = mean - levels
            self.linear[:, 1] = mean - 1 if self.floats else mean
            if self.past:
                self.linear[:, 1] -= self.past * forwards[0]
            self.linear *= self.units
        # The size of the terms of the price, and of the exponents by which their rounding grows.
        self.size = numeraire * (mean + past + float(np.abs(levels * spots).max()))
        self.travel = 1 + problem.exponent + float(np.abs(self.drifts).sum())
        variance = float(self.variances.sum())
        if jumps is not NO_JUMPS:
            variance += max(self.jumps.variance_rate, 0.0) * float(self.lengths.sum())
        # About that of the log of R: a long average has a third of the variance of its end.
        self.deviation = max(math.sqrt(variance / 3), LEAST_DEVIATION)
