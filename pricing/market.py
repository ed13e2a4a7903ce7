"""Today's market for one asset."""

from pricing.fields import Level, Rate, Schema


class Market(Schema):
    """Today's market for one asset."""

    spot: Level
    """Price of one unit of the asset, in currency."""
    rate: Rate
    """Risk-free rate, a continuously compounded decimal per year (5% is 0.05)."""
    dividend_yield: Rate = 0.0
    """Dividend yield or foreign rate, a continuously compounded decimal per year."""
