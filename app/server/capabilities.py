"""What this server can do."""

from app.jobs.body import MAX_DEPTH
from app.settings import ServiceSettings
from pricing.calibration.request import MAX_QUOTES
from pricing.core import fields
from pricing.result import Reply
from pricing.valuation import catalogue
from pricing.version import VERSION


class ServerLimits(Reply):
    """The most that a request may ask."""

    max_volatility: float
    """The highest volatility, a decimal per square root of a year."""
    max_rate: float
    """The largest size of a rate or yield, a decimal per year."""
    max_maturity: float
    """The longest maturity, in years."""
    max_dates: int
    """The most dates in one schedule."""
    max_ladder_spots: int
    """The most spots in a ladder."""
    max_quotes: int
    """The most quotes in a calibration."""
    max_assets: int
    """The most assets in a basket."""
    max_assets_with_exercise: int
    """The most assets in a basket with early exercise."""
    max_assets_in_a_note: int
    """The most assets in a worst-of note."""
    max_json_depth: int
    """The most levels of nesting in a body."""
    max_body_bytes: int
    """The largest body, in bytes."""
    max_batch_trades: int
    """The most trades in a batch."""
    batch_time_limit: float
    """The most time for one batch, in seconds."""
    time_limit: float
    """The most computing for one price, in seconds."""
    memory_limit_bytes: int
    """The most working memory for one price, in bytes."""


class Support(Reply):
    """The engines for one model and one form of contract."""

    model: str
    """The model's `type`."""
    contract: str
    """The contract's `type`, or `basket_autocallable` for an `autocallable` on several assets."""
    monitoring: str | None
    """`discrete` or `continuous`; null if the contract is not monitored."""
    exercise: str | None
    """`discrete` or `continuous`; null without early exercise."""
    engines: list[str]
    """The engines that price it; empty if none does."""


class Capabilities(Reply):
    """The version, the limits, and which engines price what."""

    version: str
    """The release."""
    limits: ServerLimits
    """The most that a request may ask."""
    engines: list[str]
    """Every engine's name."""
    support: list[Support]
    """The engines for each model and form of contract."""


def describe(settings: ServiceSettings) -> Capabilities:
    """The capabilities of a server with these settings."""
    limits = ServerLimits(
        max_volatility=fields.MAX_VOLATILITY,
        max_rate=fields.MAX_RATE,
        max_maturity=fields.MAX_MATURITY,
        max_dates=fields.MAX_DATES,
        max_ladder_spots=fields.MAX_SPOTS,
        max_quotes=MAX_QUOTES,
        max_assets=fields.MAX_ASSETS,
        max_assets_with_exercise=fields.MAX_ASSETS_WITH_EXERCISE,
        max_assets_in_a_note=fields.MAX_ASSETS_IN_A_NOTE,
        max_json_depth=MAX_DEPTH,
        **settings.model_dump(include=set(ServerLimits.model_fields)),
    )
    support = [Support.model_validate(row._asdict()) for row in catalogue.support()]
    support += [
        Support(model=model, contract="basket", monitoring=None, exercise=exercise, engines=engines)
        for model, exercise, engines in catalogue.basket_support()
    ]
    support += [
        Support(
            model=model,
            contract="basket_autocallable",
            monitoring=kind,
            exercise=None,
            engines=engines,
        )
        for model, kind, engines in catalogue.worst_of_support()
    ]
    names = dict.fromkeys(name for row in support for name in row.engines)
    return Capabilities(version=VERSION, limits=limits, engines=list(names), support=support)
