"""Run seeded draws of some kinds, and print each miss and a count for each kind."""

import argparse
import sys
import time

from tests.sweep.kinds import all_kinds


def run(name, draw, seeds):
    """Print how the kind fares on these seeds. A refusal or an exception counts as a miss."""
    started = time.process_time()
    missed = 0
    blunt = 0
    for seed in seeds:
        try:
            checks = draw(seed)
        except Exception as error:
            missed += 1
            print(f"{name} {seed}: {error!r}", flush=True)
            continue
        misses = [check for check in checks if check.missed]
        for check in misses:
            print(f"{name} {seed}: {check}", flush=True)
        missed += bool(misses)
        blunt += not all(check.sharp for check in checks)
    seconds = time.process_time() - started
    print(
        f"{name}: {len(seeds)} draws from seed {seeds[0]}, {missed} missed, "
        f"{blunt} with no sharp reference, {seconds:.0f} s",
        flush=True,
    )
    return missed


def main():
    kinds = all_kinds()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(kinds)}")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="draws of each kind")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    return int(sum(run(name, kinds[name], seeds) for name in args.names or kinds) > 0)


if __name__ == "__main__":
    sys.exit(main())
