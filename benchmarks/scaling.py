"""How time and memory grow, and how long the service takes to start."""

import json
import math
import statistics
import subprocess
import sys
import tempfile
import time

import numba
import numpy as np

import pricing
from benchmarks.cases import CASES, Case, down_and_out
from benchmarks.service import running
from benchmarks.speed import sample
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from pricing.numerics.gauss_transform import Plan, apply_transform, plan_transform
from pricing.numerics.gridded_gauss_transform import gauss_sums
from pricing.numerics.normal import Mixture

HEADINGS = ["Measure", "Value"]
_DAILY = CASES[1]
# The peak is read from /proc, because getrusage would report the parent's.
_MEMORY_PROBE = """
import json, re, sys, pricing
peaks = []
for request in json.loads(sys.argv[1]):
    (pricing.price_basket if "spots" in request["market"] else pricing.price)(request)
    peaks.append(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
print(json.dumps([peak / 1e3 for peak in peaks]))
"""


def _barrier_seconds(dates: int) -> float:
    case = _DAILY._replace(contract=down_and_out(1, dates))
    return statistics.median(sample(lambda spot: pricing.price(case.request(spot)).price))


def _transform_seconds(size: int) -> float:
    rng = np.random.default_rng(0)
    points = np.sort(rng.normal(size=size))
    charges = rng.random(size)
    mixture = Mixture(np.ones(1), np.zeros(1), np.full(1, 0.3))

    def transform(_: float) -> float:
        return apply_transform(
            plan_transform(points, points, mixture, 1e-10, 1.0, math.inf), charges
        )[0]

    transform(0.0)
    return min(sample(transform) + sample(transform))


def _mesh_gain(assets: int, paths: int) -> float:
    """How many times faster one date's weights are by the transform than by a vectorised sum."""
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(paths, assets)) * 2**0.5
    charges = rng.random(paths)
    targets = sources + rng.normal(size=sources.shape)
    started = time.perf_counter()
    halves = 0.5 * (sources**2).sum(axis=1)
    for block in np.array_split(targets, paths // 16):
        np.exp(block @ sources.T - halves - 0.5 * (block**2).sum(axis=1)[:, None]) @ charges
    direct = time.perf_counter() - started
    gauss_sums(sources, charges, targets)
    return direct / statistics.median(sample(lambda _: gauss_sums(sources, charges, targets)[0]))


def _peak_megabytes(cases: list[Case]) -> list[float]:
    """A new process's peak memory after each of these prices."""
    requests = json.dumps([case.request(100) for case in cases])
    return json.loads(subprocess.check_output([sys.executable, "-c", _MEMORY_PROBE, requests]))


def _seconds_to_ready(cache: str) -> float:
    with running(NUMBA_CACHE_DIR=cache) as server:
        return server.seconds_to_ready


def _ladder_cost(case: Case) -> float:
    """200 spots, in single prices."""
    spots = np.linspace(80, 120, 200).tolist()

    def ladder(spot: float) -> float:
        return price_ladder(
            LadderRequest(request=case.request(spot), spots=spots), Limits()
        ).prices[0]

    pricers = ladder, lambda spot: case.price(spot).price
    rounds = [[statistics.median(sample(price)) for price in pricers] for _ in range(5)]
    return statistics.median(many / one for many, one in rounds)


def _multiply_add_rates() -> tuple[float, float]:
    """Billions a second: of the daily barrier's banded step, and of a large matrix product."""
    nodes = 0.65 * np.arange(250.0)
    mixture = Mixture(np.ones(1), np.zeros(1), np.ones(1))
    plan = plan_transform(nodes, nodes, mixture, 1e-15, 252.0, math.inf)
    matrix = np.ones((600, 600))

    @numba.njit
    def steps(plan: Plan, charges: np.ndarray) -> float:
        total = 0.0
        for _ in range(1000):
            total += apply_transform(plan, charges)[0]
        return total

    steps(plan, nodes)
    ours = min(sample(lambda _: steps(plan, nodes)))
    best = min(sample(lambda _: (matrix @ matrix)[0, 0]))
    return 1e-6 * plan.entries.size / ours, 1e-9 * 600**3 / best


def rows() -> list[list[str]]:
    """The lines of the table."""
    dates = math.log10(_barrier_seconds(2520) / _barrier_seconds(252))
    points = " / ".join(
        f"{1e9 * _transform_seconds(n) / n:.0f}" for n in (10**4, 10**5, 3 * 10**5, 10**6)
    )
    few, many = _peak_megabytes([_DAILY._replace(contract=down_and_out(1, n)) for n in (252, 2520)])
    baskets = _peak_megabytes([case for case in CASES if "spots" in case.market])[-1]
    gains = " / ".join(f"{_mesh_gain(*size):.0f}" for size in ((1, 10**4), (2, 10**4), (3, 30_000)))
    with tempfile.TemporaryDirectory() as cache:
        cold = _seconds_to_ready(cache)
        warm = _seconds_to_ready(cache)
    return [
        ["Power of n in the barrier's time, 252 to 2,520 dates", f"{dates:.2f}"],
        ["Extra peak memory for 2,520 dates, MB", f"{many - few:.1f}"],
        ["Peak memory of a process that prices the baskets, MB", f"{baskets:.0f}"],
        ["Mesh weights over a direct sum: 1 asset and 1e4 paths / 2, 1e4 / 3, 3e4", gains],
        ["Gauss transform, ns a point at 1e4 / 1e5 / 3e5 / 1e6 points", points],
        [
            "Ladder of 200 spots over one price: Bermudan / daily barrier / NIG / American",
            " / ".join(f"{_ladder_cost(CASES[i]):.1f}" for i in (0, 1, 3, 5)),
        ],
        [
            "Billions of multiply-adds a second: the daily barrier's step / BLAS",
            "{:.1f} / {:.1f}".format(*_multiply_add_rates()),
        ],
        ["Seconds to ready, with no numba cache", f"{cold:.1f}"],
        ["Seconds to ready, with the cache", f"{warm:.1f}"],
    ]
