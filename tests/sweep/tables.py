"""The sweep's verdicts as Markdown."""

import statistics
from collections import Counter, defaultdict

OUTCOMES = "passed", "rounding", "blunt", "refused", "missed"
TRADES = "discrete", "continuous", "stochastic volatility", "basket"


def _table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)


def _outcomes(name, verdicts):
    counts = Counter(each.outcome for each in verdicts)
    tries = [each.converged for each in verdicts if each.converged is not None]
    converged = f"{100 * statistics.mean(tries):.1f}% of {len(tries):,}" if tries else ""
    numbers = (
        len(verdicts),
        *(counts[each] for each in OUTCOMES),
        sum(each.has_greeks for each in verdicts),
    )
    return [name, *(f"{number:,}" for number in numbers), converged]


def of(verdicts):
    """Outcomes by trade, and each engine's estimate over its error."""
    rows = [
        _outcomes(trade.capitalize(), [each for each in verdicts if each.trade == trade])
        for trade in TRADES
    ]
    rows += [
        _outcomes("Other", [each for each in verdicts if not each.trade]),
        _outcomes("All", verdicts),
    ]
    headings = [
        "Trade",
        "Draws",
        "Passed",
        "Agree to rounding",
        "No sharp reference",
        "Refused",
        "Missed",
        "With vega and the like",
        "`auto` converged",
    ]
    cautions = defaultdict(list)
    for each in verdicts:
        for engine, caution in each.cautions:
            cautions[engine].append(caution)
    priced = Counter(each.engine for each in verdicts)
    engines = [
        [
            f"`{engine}`",
            f"{priced[engine]:,}",
            f"{len(own):,}",
            f"{statistics.median(own):.0f}",
            f"{min(own):.1f}",
        ]
        for engine, own in sorted(cautions.items())
    ]
    return (
        _table(headings, rows)
        + "\n\n"
        + _table(["Engine", "Draws", "Measured", "Median", "Least"], engines)
    )
