"""`make factors`: print the least safe value of each fitted factor in the error estimates.

A factor is a constant of `pricing` whose line ends in `# fitted`; larger must mean more cautious. Each
is lowered alone, on seeded trades, until some level of some trade has a price further from its
reference than its estimate. Fit on one range of seeds, and check on another.
"""

import argparse
import contextlib
import functools
import importlib
import itertools
import math
import re
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from unittest import mock

import numpy as np

import pricing
from pricing.warmup import warm
from tests.support import clock
from tests.sweep.factor_draws import FAMILIES, draws
from tests.sweep.levels import levels

# The shares of a factor's value that are tried.
SHARES = (0.01, 0.03, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
# How many levels are tried, by engine. The first are the cheapest, and the likeliest to mislead.
_LEVELS = {
    "conv": 6,
    "cos": 5,
    "collocation": 5,
    "multinomial_fgt": 2,
    "stochastic_mesh": 1,
    "wiener_hopf": 2,
}
_USUAL_LEVELS = 3


@dataclass
class Factor:
    module: ModuleType
    name: str
    least: float = SHARES[0]  # the least share of its value that has covered every trade so far
    moved: int = 0  # the trades on which lowering it changed an estimate
    set_by: str = ""  # the trade that needs the most

    def lowered(self, share):
        """A context in which it has this share of its value. A tuple's weights are scaled together."""
        value = getattr(self.module, self.name)
        scaled = (
            tuple(share * each for each in value) if isinstance(value, tuple) else share * value
        )
        return mock.patch.object(self.module, self.name, scaled)


def fitted_factors():
    root = Path(pricing.__file__).parent
    factors = []
    for path in sorted(root.rglob("*.py")):
        module = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        for name in re.findall(r"^(\w+) = .*# fitted$", path.read_text(), re.MULTILINE):
            factors.append(Factor(importlib.import_module(module.removesuffix(".__init__")), name))
    return factors


@contextlib.contextmanager
def _names_read():
    """Collects the module and name of each global that a function called in this context refers to."""
    names = set()
    seen = set()

    def note(frame, event, argument):
        if frame.f_code not in seen:
            seen.add(frame.f_code)
            names.update((frame.f_globals.get("__name__"), name) for name in frame.f_code.co_names)

    before = sys.gettrace()
    sys.settrace(note)
    try:
        yield names
    finally:
        sys.settrace(before)


def _covered(found, draw):
    return all(abs(price - draw.reference) <= error + draw.uncertainty for price, error in found)


def measure(factors, named_draws, seconds=0.3):
    """Raise each factor's `least` to cover these draws. Returns counts, and the misses at full value."""
    counts = Counter()
    misses = []
    for name, draw in named_draws:
        counts.update([name.split()[0]])
        for engine in draw.engines:
            request = draw.request | {"engine": engine}
            with _names_read() as read:
                usual = levels(request, seconds, _LEVELS.get(engine, _USUAL_LEVELS))
            counts.update(solves=int(bool(usual)), levels=len(usual))
            if not _covered(usual, draw):
                misses.append(f"{name} by {engine}")
                continue
            again = functools.partial(levels, request, seconds, len(usual))
            for factor in factors:
                if usual and (factor.module.__name__, factor.name) in read:
                    _lower(factor, again, usual, draw, f"{name} by {engine}")
    return counts, misses


def _lower(factor, solve, usual, draw, name):
    for share in SHARES[SHARES.index(factor.least) :]:
        with factor.lowered(share):
            found = solve()
        if share == factor.least:
            factor.moved += found != usual[: len(found)]
        if _covered(found, draw):
            break
    if share > factor.least:
        factor.least = share
        factor.set_by = name


def _row(factor):
    name = f"{factor.module.__name__.split('.', 2)[-1]}.{factor.name}"
    value = ", ".join(f"{each:.3g}" for each in np.ravel(getattr(factor.module, factor.name)))
    least = factor.least if factor.set_by else "not needed" if factor.moved else "not exercised"
    return f"| {name} | {value} | {factor.moved} | {least} | {factor.set_by} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop drawing after these")
    parser.add_argument("--family", help="draw only this family, on every seed")
    args = parser.parse_args()
    families = {each: 1 for each in FAMILIES if each.__name__ == args.family}
    if args.family and not families:
        parser.error(f"the families are {', '.join(each.__name__ for each in FAMILIES)}")
    warm()
    clock.install()  # so that a seed reaches the same levels on every machine
    factors = fitted_factors()
    end = time.monotonic() + 60 * args.minutes
    seeds = range(args.first, args.first + args.count)
    seeds = itertools.takewhile(lambda _: time.monotonic() < end, seeds)
    counts, misses = measure(factors, draws(seeds, families or FAMILIES))
    print("| Factor | Value | Solves it moved | Least safe share | Set by |")
    print("| --- | --- | --- | --- | --- |", *map(_row, factors), sep="\n")
    print(f"Counts: {dict(counts)}", f"Missed at full value: {misses}", sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    raise SystemExit(main())
