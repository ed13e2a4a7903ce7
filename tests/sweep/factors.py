"""Print the least safe value of each fitted factor in the error estimates.

A factor is lowered alone, on seeded trades with independent references, until some level of some
trade has an error above its estimate. Fit on one range of seeds, and check on another.
"""

import argparse
import itertools
from unittest import mock

import numpy as np

from pricing.core.budget import Budget, Limits
from pricing.engines import boundary_integral
from pricing.request import PriceRequest, validate
from pricing.valuation.planning import Valuation
from pricing.valuation.trade import resolve
from tests.sweep.kinds import americans


def flat_american(seed):
    terms = americans.ordinary(np.random.default_rng(seed))
    request = americans.request(**terms, engine="boundary_integral", tolerance=1.0)
    return request, *americans.reference(terms, 1e-8)


# Each factor's module and name, and a draw: a request, its true price, and how far that may be off.
FACTORS = [(boundary_integral, "UNSIGNED_MOVE_FACTOR", flat_american)]


def covered(request, reference, uncertainty):
    """Whether each of the first levels is within its estimate."""
    checked = validate(PriceRequest, request)
    valuation = Valuation(resolve(checked), checked.engine, checked.tolerance, 10.0)
    levels = itertools.islice(valuation.prices(Budget(Limits())), 3)
    return all(abs(price - reference) <= error + uncertainty for price, error, _ in levels)


def least_safe(module, name, draws):
    """The least value, to a fifth, that covers every draw."""
    value, first = 0.0, getattr(module, name) / 100
    for draw in draws:
        while value < 1e4 * first:
            with mock.patch.object(module, name, value):
                if covered(*draw):
                    break
            value = max(1.2 * value, first)
    return value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    for module, name, draw in FACTORS:
        least = least_safe(module, name, map(draw, seeds))
        print(f"{module.__name__}.{name}: {getattr(module, name):g}; least safe {least:.2g}")


if __name__ == "__main__":
    main()
