"""Random autocallables on one asset: prices, Greeks and chances."""

import numpy as np

import pricing
from pricing.core.budget import Budget, Limits
from pricing.valuation import outlook
from pricing.valuation.outlook import density
from pricing.valuation.trade import resolve
from tests.support.checks import codes
from tests.support.local import with_surface
from tests.support.notes import by_quadrature, by_simulation, random_note
from tests.support.stochastic import stochastic_model
from tests.support.trades import gaussian_model, levy_model, log_uniform, pick
from tests.sweep.kinds import Check, kind


def _chances(result):
    return [*result.outlook.call_probabilities, result.outlook.loss_probability]


def held_to_quadrature(request, reference=None):
    """The checks of one reply."""
    result = pricing.price(request)
    price, delta, gamma, calls, loss = reference or by_quadrature(request)
    report, spot = result.diagnostics, request["market"]["spot"]
    doubt = 1e-9 * request["contract"]["notional"]
    checks = [Check(f"{report.engine} price", result.price, report.error_estimate, price, doubt)]
    greeks = ("delta", delta, 1e3 / spot), ("gamma", gamma, 1e5 / spot**2)
    for name, exact, unit in () if "greeks_inaccurate" in codes(result) else greeks:
        what = f"{report.engine} {name}"
        checks.append(
            Check(what, getattr(result, name), unit * report.tolerance, exact, unit * doubt)
        )
    error = result.outlook.probability_error
    pairs = zip(_chances(result), [*calls, loss], strict=True)
    return checks + [Check("chance", found, error, exact, 1e-9) for found, exact in pairs]


@kind
def notes(seed):
    """Under Black-Scholes and Merton, on each engine, against dense quadrature."""
    rng = np.random.default_rng([seed, 171])
    model = gaussian_model(rng)
    model["volatility"] = min(max(model["volatility"], 0.08), 0.6)
    request = random_note(rng, model)
    reference = by_quadrature(request)
    has_cash = any("amount" in each for each in request["market"].get("dividends", ()))
    checks = []
    for engine, tightest in (("de_fgt", 1e-9), ("cos", 1e-9), ("conv", 1e-6), ("pide", 1e-4)):
        if not (has_cash and engine == "conv"):
            tolerance = request["contract"]["notional"] * log_uniform(rng, tightest, 1e-3)
            asked = request | {"engine": engine, "tolerance": tolerance}
            checks += held_to_quadrature(asked, reference)
    return checks


@kind
def notes_with_a_smile(seed):
    """Against plain simulation. Where that takes Euler's steps, its doubt is doubled for their bias."""
    rng = np.random.default_rng([seed, 172])
    name = ("kou", "variance_gamma", "nig", "heston", "local_volatility")[seed % 5]
    model = {"type": "black_scholes", "volatility": rng.uniform(0.15, 0.4)}
    if name != "local_volatility":
        model = (stochastic_model if name == "heston" else levy_model)(rng, name)
    request = random_note(rng, model)
    if name == "local_volatility":
        request = with_surface(request, seed)
    result = pricing.price(request | {"tolerance": 1e-4 * request["contract"]["notional"]})
    means, doubts = by_simulation(request)
    doubts *= 2 if name in ("heston", "local_volatility") else 1
    errors = [result.diagnostics.error_estimate] + [result.outlook.probability_error] * len(means)
    rows = zip([result.price, *_chances(result)], errors, means, doubts, strict=False)
    return [Check(f"{name} {index}", *row) for index, row in enumerate(rows)]


@kind
def note_chances(seed):
    """The forward walk under each model that has one, against a backward walk's price of a touch."""
    rng = np.random.default_rng([seed, 173])
    model = pick(rng, levy_model, levy_model, stochastic_model)(rng)
    request = random_note(rng, model, pick(rng, 6, 12, 24))
    request["contract"] |= {"call_level": rng.uniform(0.9, 1.2), "call_levels": None}
    request["contract"] |= {"knock_in_level": None, "knock_in_monitoring": None}
    problem = outlook.undiscounted(resolve(pricing.PriceRequest(**request)).problem)
    note = problem.contract.note
    if note.is_called:
        return []
    wanted = log_uniform(rng, 5e-6, 5e-4)
    with np.errstate(all="ignore"):
        found = density.survival(problem, note.times, note.call_levels, wanted, Budget(Limits()))
        date = rng.integers(note.times.size)
        levels = np.where(np.arange(note.times.size) <= date, note.call_levels, np.inf)
        exact = outlook.unscathed(problem, note, levels, wanted / 5, Budget(Limits(3.0)))
    return [Check(model["type"], found[0][date], found[1][date], *exact)] if found else []
