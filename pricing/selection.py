"""Which engines price what, all derived from what each declares."""

from pricing.claim import Feature
from pricing.engines import analytic, de_fgt
from pricing.errors import refusal
from pricing.problem import Engine
from pricing.process import Family

# In the order that `auto` prefers them.
ENGINES = (analytic.ENGINE, de_fgt.ENGINE)


def capable(family: Family, features: frozenset[Feature]) -> list[Engine]:
    """The engines that price these events under this kind of process."""
    return [engine for engine in ENGINES if engine.prices(family, features)]


def choose(
    name: str, family: Family, features: frozenset[Feature], settings: frozenset[str]
) -> Engine:
    """The named engine, or the best for `auto`; it must use every setting that was given."""
    able = capable(family, features)
    named = [engine for engine in able if name in ("auto", engine.name)]
    for engine in named:
        if settings <= engine.settings:
            return engine
    if named:
        unused = min(settings - named[0].settings)
        users = ", ".join(engine.name for engine in able if settings <= engine.settings)
        advice = f"use {users}" if users else "leave it out"
        raise refusal(
            "invalid_request", f"settings.{unused}", f"{named[0].name} has no use for it; {advice}"
        )
    events = " and ".join(sorted(feature.value for feature in features)) or "a European payoff"
    trade = f"{events} under {family.value}"
    if able:
        message = f"{name} does not price {trade}; use {' or '.join(engine.name for engine in able)}, or auto"
    else:
        families = " or ".join(other.value for other in Family if capable(other, features))
        advice = (
            f"it can be priced under {families}"
            if families
            else "give its schedules as a count or times"
        )
        message = f"no engine prices {trade}; {advice}"
    raise refusal("unsupported", "engine", message)
