"""`make sweep`: print each fault as it is found, then the table."""

import argparse
import functools
import multiprocessing
import os
import statistics

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pricing.warmup import warm
from tests.sweep import judge
from tests.sweep.draws import TIGHTEST


def row(name, verdicts):
    def share(some):
        return f"{100 * sum(each.converged for each in some) / max(len(some), 1):.1f}%"

    cautions = [each.caution for each in verdicts if each.caution]
    counts = (
        sum(bool(getattr(each, field)) for each in verdicts)
        for field in ("checked", "fault", "refused")
    )
    automatic = [each for each in verdicts if each.engine == "auto"]
    return [
        name,
        len(verdicts),
        *counts,
        share(verdicts),
        share(automatic),
        f"{statistics.median(cautions or [0]):.0f}",
    ]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=1.0, help="each request's time limit")
    options, verdicts = parser.parse_args(), []
    warm()
    with multiprocessing.Pool() as pool:
        seeds = range(options.first, options.first + options.count)
        for verdict in pool.imap_unordered(
            functools.partial(judge, seconds=options.seconds), seeds
        ):
            verdicts.append(verdict)
            if verdict.fault:
                print(f"seed {verdict.seed}: {verdict.fault}", flush=True)
    rows = [
        [
            "Requests",
            "Count",
            "Sharply checked",
            "Faults",
            "Refused",
            "Converged",
            "With `auto`",
            "Estimate over error",
        ],
        ["---"] * 8,
    ]
    for parity, half in enumerate(("Ordinary", "Edges")):
        own = [each for each in verdicts if each.seed % 2 == parity]
        rows += [
            row(f"{half}, {kind}", [each for each in own if each.kind == kind]) for kind in TIGHTEST
        ]
        rows.append(row(f"{half}, all", own))
    print("\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in rows))
    return int(any(each.fault for each in verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
