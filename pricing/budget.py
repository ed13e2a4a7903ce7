"""The time and memory that `price_ladder`, `implied_volatility` and `compare` may use."""

from pricing.core.budget import Limits

__all__ = ["Limits"]
