"""An American's Greeks from `pide`'s tangents, against differences of prices that use none of them."""

import math
from unittest import mock

from pricing import price
from pricing.valuation.one_asset import OneAsset
from pricing.valuation.promises import Accuracy, Greek
from tests.support.trades import changed, log_uniform, pick
from tests.sweep.kinds import Check, ex_dates, greeks, kind
from tests.sweep.kinds.sheets import admitted


def _jumps(rng):
    common = {"volatility": rng.uniform(0.1, 0.45), "jump_intensity": log_uniform(rng, 0.05, 4)}
    if rng.random() < 0.5:
        stdev = pick(
            rng, rng.uniform(0.03, 0.4), rng.uniform(0.03, 0.4), log_uniform(rng, 1e-4, 0.03)
        )
        return common | {"type": "merton", "jump_mean": rng.uniform(-0.5, 0.2), "jump_stdev": stdev}
    rates = {"up_rate": log_uniform(rng, 3, 50), "down_rate": log_uniform(rng, 2, 40)}
    return common | rates | {"type": "kou", "up_probability": rng.uniform(0, 1)}


def draw(seed, with_jumps):
    """A third are beside the boundary. With no jumps, odd seeds are at the edges, as at a rate of zero."""
    request, rng = ex_dates.draw(2 * seed if with_jumps else seed, "american")
    if with_jumps:
        request = changed(request, "contract", maturity=min(request["contract"]["maturity"], 3))
        request |= {"model": _jumps(rng)}
        if rng.random() < 0.5:
            request = changed(request, "market", dividends=None)
    if seed % 3 == 0:
        side = 1 if request["contract"]["option_type"] == "call" else -1
        rough = price(request | {"tolerance": 0.1})
        first = (rough.diagnostics.exercise_boundary or [None])[0]
        edge = first and (first.lower if side > 0 else first.upper)
        if edge and 30 < edge < 300:
            spot = edge * math.exp(-side * pick(rng, -1, 1, 1, 1) * log_uniform(rng, 2e-3, 0.1))
            request = changed(request, "market", spot=spot)
    return request


def checks(request, finer):
    """Each Greek to what docs/accuracy.md promises, against differences at this finer tolerance."""
    request = request | {"greeks": greeks.NAMES}
    job = greeks.job_of(request)
    result = job.run()
    with (
        mock.patch.object(OneAsset, "slopes", return_value=iter(())),
        mock.patch("pricing.valuation.greeks.nudged", return_value={}),
    ):
        reference = price(request | {"tolerance": finer, "time_limit": 2})
    spot, default = request["market"]["spot"], job._valuation.default_tolerance
    found = []
    for source in job._position.bumps():
        name = source.name
        value, true = getattr(result, name), getattr(reference, name)
        if value is None or true is None:
            continue
        allowed, doubt = (
            Accuracy(spot, tolerance, default, True).allowed(Greek(name), source, true)
            for tolerance in (default, finer)
        )
        allowed, doubt = max(allowed, admitted(result, name)), max(doubt, admitted(reference, name))
        found.append(Check(name, value, allowed, true, doubt))
    return found


@kind
def american_tangents_with_dividends(seed):
    return checks(draw(seed, with_jumps=False), 2e-6)


@kind
def american_tangents_with_jumps(seed):
    return checks(draw(seed, with_jumps=True) | {"engine": "pide"}, 2e-5)
