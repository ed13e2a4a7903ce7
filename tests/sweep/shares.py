"""How often the sweep draws each kind."""

import functools

from tests.sweep.kinds import all_kinds

# These draw any trade, and their even seeds are ordinary markets. They measure how often `auto` converges.
GENERAL = "sheets_on_dates", "continuous_sheets", "engines_against_one_another"
# Draws in 100,000. A kind that takes longer is drawn less.
_DRAWS = {"sheets_on_dates": 70_000, "continuous_sheets": 6_000}
_USUAL = 60


@functools.cache
def shares():
    draws = {name: _DRAWS.get(name, _USUAL) for name in all_kinds() if "calibrated" not in name}
    return {name: count / sum(draws.values()) for name, count in draws.items()}
