"""Prices over many spots."""

import numpy as np
import pytest

from pricing import price
from pricing.core.budget import Limits
from pricing.ladder import LadderRequest, price_ladder
from tests.support.checks import codes, estimate
from tests.support.markets import with_terms
from tests.support.trades import black_scholes_model, changed, continuous_trade, random_trade


@pytest.mark.parametrize("seed", range(45))
def test_a_ladder_is_its_single_prices(seed):
    request = random_trade(seed) if seed % 3 else continuous_trade(seed, model=black_scholes_model)
    request = with_terms(request, seed) if seed % 4 == 1 and seed % 3 else request
    spot, contract = request["market"]["spot"], request["contract"]
    request |= {"tolerance": spot * (1e-8 if seed % 3 else 1e-4)}
    spots = (spot * np.array([1.3, 0.7, *np.linspace(0.8, 1.2, 30)])).tolist()
    ladder = price_ladder(LadderRequest(request=request, spots=spots), Limits(2))
    assert ladder.spots == spots
    if contract["type"] in ("lookback", "hindsight"):
        request = changed(
            request, "contract", running_extremum=contract.get("running_extremum", spot)
        )
    for i in (0, 1, 17):
        single = price(changed(request, "market", spot=spots[i]))
        assert abs(single.price - ladder.prices[i]) <= estimate(single, ladder) < 1e-3 * spot
        if "greeks_inaccurate" not in codes(single) | codes(ladder):
            assert abs(single.delta - ladder.deltas[i]) <= 2e3 * request["tolerance"] / spots[i]
            assert (
                abs(single.gamma - ladder.gammas[i]) <= 2e5 * request["tolerance"] / spots[i] ** 2
            )
