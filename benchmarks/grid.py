"""`make grid`: the time of each real trade in milliseconds, as a Markdown table."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the service

import argparse
import resource
import statistics

import pricing
from benchmarks.cases import YARDSTICK
from benchmarks.real_trades import CONTRACTS, MODELS, Request, request
from benchmarks.speed import sample
from benchmarks.tables import print_table
from pricing.warmup import warm


def _measure(trade: Request) -> tuple[float, bool]:
    """The median seconds of a whole call, and whether every reply came with no warning."""
    warnings = []

    def price(spot: float) -> float:
        result = pricing.price(trade | {"market": trade["market"] | {"spot": spot}})
        warnings.extend(result.diagnostics.warnings)
        return result.price

    return statistics.median(sample(price) + sample(price)), not warnings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="moves every input")
    parser.add_argument("--flat", action="store_true", help="one rate and one yield")
    parser.add_argument("--years", type=int, default=1, help="10 gives ten times the dates")
    parser.add_argument("--tolerance", type=float, default=1e-4, help="0 asks for the default")
    args = parser.parse_args()
    goal = {"tolerance": args.tolerance} if args.tolerance else {}
    warm()
    pricing.price(request("black_scholes", "Daily in", years=args.years))  # builds the calendar
    cells: list[tuple[float, bool]] = []
    yardsticks: list[float] = []

    def row(model: str) -> list[str]:
        trades = (request(model, each, args.seed, args.flat, args.years) for each in CONTRACTS)
        found = [_measure(trade | goal) for trade in trades]
        cells.extend(found)
        yardsticks.extend(sample(YARDSTICK.price))
        times = [float(f"{1e3 * seconds:.2g}") for seconds, _ in found]
        return [
            model,
            *(f"{ms:g}{'' if good else '!'}" for ms, (_, good) in zip(times, found, strict=True)),
        ]

    print_table(["ms", *CONTRACTS], map(row, MODELS))
    y = statistics.median(yardsticks)
    ratios = [seconds / y for seconds, _ in cells]
    warned = sum(not good for _, good in cells)
    print(f"Cells with a warning (!): {warned}. Y is {1e3 * y:.0f} ms.")
    print(f"Geometric mean {statistics.geometric_mean(ratios):.2f} Y, slowest {max(ratios):.1f} Y.")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB.")
    return int(warned > 0)


if __name__ == "__main__":
    raise SystemExit(main())
