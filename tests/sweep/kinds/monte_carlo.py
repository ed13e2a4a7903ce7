"""`monte_carlo`, under every model, against the deterministic engines."""

import numpy as np

import pricing
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.pricer import Job, engines_for
from tests.support import trades
from tests.support.local import with_surface
from tests.support.markets import with_terms
from tests.support.stochastic import stochastic_model
from tests.support.trades import changed, log_uniform, pick
from tests.sweep.kinds import Check, kind


def _solved(request, engine, share, seconds):
    """Price, delta and gamma in units of the spot, and the estimate of each."""
    goal = {"engine": engine, "tolerance": share * request["market"]["spot"]}
    limits = Limits(seconds)
    job = Job(pricing.PriceRequest(**request | goal), limits)
    with refusing(limits):
        solution = job._valuation.solve(Budget(limits))
    return job._valuation.engine.name, solution.values, solution.errors


def _request(rng, seed):
    """Even seeds are ordinary markets, and odd ones the edges."""
    draw = trades.edge_trade if seed % 2 else trades.random_trade
    family = pick(rng, "gaussian", "gaussian", "levy", "levy", "stochastic", "local")
    models = {
        "levy": trades.levy_model,
        "stochastic": stochastic_model,
        "gaussian": trades.gaussian_model,
        "local": lambda rng: {"type": "black_scholes", "volatility": rng.uniform(0.15, 0.5)},
    }
    records = ["lookback", "hindsight"] if family != "local" else []
    if rng.random() < 0.4:
        form = pick(rng, "barrier", "barrier", *(records if family != "stochastic" else []))
        request = trades.continuous_trade(seed, form, models[family], draw)
    else:
        form = pick(rng, "european", "digital", "barrier", "barrier", *records)
        request = draw(seed, form, models[family])
    if family == "local":
        request = with_surface(request, seed, rng.random() < 0.3)
    return with_terms(request, seed) if rng.random() < 0.3 else request


def _checks(request, reference, rng):
    _, values, errors = _solved(request, "monte_carlo", log_uniform(rng, 1e-4, 1e-2), 0.3)
    engine, *known = _solved(reference, "auto", max(errors[0] / 30, 1e-9), 0.4)
    assert engine != "monte_carlo"
    return list(map(Check, ("price", "delta", "gamma"), values, errors, *known))


@kind
def monte_carlo_against_the_other_engines(seed):
    rng = np.random.default_rng([seed, 171])
    request = _request(rng, seed)
    if request["contract"]["type"] in ("lookback", "hindsight"):  # no other takes them with cash
        kept = [each for each in request["market"].get("dividends", []) if "amount" not in each]
        request = changed(request, "market", dividends=kept or None)
    return _checks(request | {"settings": {"seed": seed}}, request, rng)


def _schedule(rng, maturity):
    start, end = sorted(rng.uniform(0, maturity, 2))
    window = pick(rng, {}, {"start": start}, {"end": end}, {"start": start, "end": end})
    return pick(rng, {"continuous": True}, {"count": int(rng.integers(1, 40))}) | window


@kind
def monte_carlo_on_averages(seed):
    rng = np.random.default_rng([seed, 172])
    model = pick(rng, trades.gaussian_model, trades.levy_model, stochastic_model)
    request = pick(rng, trades.random_trade, trades.edge_trade)(seed, "european", model)
    fixings = _schedule(rng, request["contract"]["maturity"])
    average = "geometric" if model is stochastic_model else pick(rng, "arithmetic", "geometric")
    request = changed(request, "contract", type="asian", fixings=fixings, average=average)
    if rng.random() < 0.3:
        request = changed(request, "contract", strike=None)
    if "count" in fixings and rng.random() < 0.3:
        past = request["market"]["spot"] * rng.uniform(0.8, 1.2)
        request = changed(request, "contract", past_count=5, past_average=past)
    if engines_for(pricing.PriceRequest(**request)) == ["monte_carlo"]:
        return []
    return _checks(request | {"settings": {"seed": seed}}, request, rng)


@kind
def monte_carlo_on_windows(seed):
    rng = np.random.default_rng([seed, 173])
    model = pick(rng, trades.gaussian_model, trades.gaussian_model, trades.levy_model)
    request = trades.continuous_trade(seed, "barrier", model, trades.random_trade)
    monitoring = _schedule(rng, request["contract"]["maturity"])
    pays = pick(rng, "vanilla", "cash", "asset")
    request = changed(request, "contract", monitoring=monitoring, pays=pays)
    request = with_terms(request, seed) if rng.random() < 0.3 else request
    return _checks(request | {"settings": {"seed": seed}}, request, rng)


@kind
def monte_carlo_beside_a_barrier(seed):
    """The spot may be nearer to it than one step drifts, with little or no diffusion."""
    rng = np.random.default_rng([seed, 174])
    faint = trades.MERTON | {"volatility": log_uniform(rng, 1e-4, 0.05)}
    name, side = pick(rng, ("upper_barrier", 1), ("lower_barrier", -1))
    request = trades.trade(
        "barrier",
        pick(rng, "call", "put"),
        model=pick(rng, faint, *[trades.levy_model(rng)] * 3),
        maturity=log_uniform(rng, 0.01, 2),
        knock="out",
        monitoring={"continuous": True},
        pays=pick(rng, "vanilla", "cash", "asset"),
        **{name: 100 * (1 + side * log_uniform(rng, 1e-6, 0.05))},
    )
    return _checks(request | {"settings": {"seed": seed}}, request, rng)
