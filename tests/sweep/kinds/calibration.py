"""Calibrations to the engines' own prices at random parameters, which must be fitted back."""

import numpy as np

import pricing
from tests.support import chains
from tests.sweep.kinds import Check, kind

_PROMISED = 1e-4


def _checks(model, market, contracts, tolerance=None):
    result = pricing.calibrate(chains.calibration(market, model, contracts, tolerance))
    what = f"{model}, quote"
    return [Check(f"{model} converged", result.diagnostics.converged, 0, True, 0)] + [
        Check(f"{what} {place}", quote.model_volatility, _PROMISED, quote.market_volatility, 0)
        for place, quote in enumerate(result.quotes)
        if quote.used
    ]


def _model(seed, rng):
    return chains.random_model(list(chains.ORDINARY)[seed % len(chains.ORDINARY)], rng)


@kind
def calibrated_europeans(seed):
    """From a few days to three years."""
    rng = np.random.default_rng([16, seed])
    maturities = np.sort(np.exp(rng.uniform(-4.5, 1.1, rng.integers(2, 6)))).tolist()
    distances = np.linspace(-rng.uniform(1, 3), rng.uniform(1, 2), rng.integers(5, 10))
    return _checks(_model(seed, rng), chains.FLAT, chains.options(maturities, distances))


@kind
def calibrated_single_shares(seed):
    """Americans, or cash dividends, or both."""
    rng = np.random.default_rng([17, seed])
    choices = (chains.CASH, "european"), (chains.FLAT, "american"), (chains.CASH, "american")
    market, exercise = choices[rng.integers(3)]
    contracts = chains.options((0.25, 0.6, 1), (-1.2, -0.6, 0, 0.6), kind=exercise)
    return _checks(_model(seed, rng), market, contracts, 2e-4)
