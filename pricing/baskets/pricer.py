"""The entry point for baskets, under its released name."""

from pricing.pricer import price_basket

__all__ = ["price_basket"]
