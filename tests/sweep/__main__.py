"""`make sweep`: print each miss as it is found, then the tables."""

import argparse
import functools
import json
import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pricing.core import budget
from pricing.warmup import warm
from tests.sweep import tables
from tests.sweep.planted import FAULTS
from tests.sweep.verdicts import crash, verdict
from tests.sweep.workers import judged


def options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", help="draw this kind alone")
    parser.add_argument("--engine", help="pass over the requests that other engines would price")
    parser.add_argument("--plant", choices=FAULTS, help="put this fault into the library first")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--record", default=os.devnull, help="a file for each verdict, as a line of JSON"
    )
    return parser.parse_args()


def main():
    asked, verdicts = options(), []
    warm()
    budget.perf_counter = (
        time.process_time
    )  # so that a busy machine converges as often as an idle one
    if asked.plant:
        FAULTS[asked.plant](setattr)
    judge = functools.partial(verdict, kind=asked.kind, engine=asked.engine)
    crashed = functools.partial(crash, kind=asked.kind)
    seeds = range(asked.first, asked.first + asked.count)
    with open(asked.record, "w", 1) as record:
        for found in filter(None, judged(judge, crashed, seeds, asked.workers)):
            verdicts.append(found)
            print(json.dumps(found._asdict()), file=record)
            if found.outcome == "missed":
                print(f"{found.kind} {found.seed}, {found.engine}: {found.detail}", flush=True)
    print(tables.of(verdicts))
    return int(any(each.outcome == "missed" for each in verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
