"""Any term sheet on one asset, on any engine, against references that read the request for themselves."""

import math
import re

import numpy as np

import pricing
from pricing.pricer import engines_for
from tests.support.american import american
from tests.support.reading import Reading
from tests.support.textbook import textbook_price
from tests.support.trades import changed, log_uniform, pick
from tests.support.walker import Walker, walker_within
from tests.sweep.draws import LOW_ORDER, TIGHTEST
from tests.sweep.kinds import Check, kind
from tests.sweep.kinds.americans import reference
from tests.sweep.sheets import term_sheet, tolerance_from

# The Greeks that each input gives: from the price's slope, from delta's, and from the price's bend.
GREEKS = {
    "volatility": ("vega", "vanna", "volga"),
    "age": ("theta", "charm"),
    "rate": ("rho",),
    "income": ("yield_rho",),
}
# These engines are quick, so they are named more often.
QUICK = "analytic", "quadrature", "boundary_integral", "de_fgt", "cos", "wiener_hopf"


def _asked(rng, seed, request, tightest):
    """Half leave the engine to `auto`. On an ordinary trade that has a second, and any other less."""
    names = engines_for(pricing.PriceRequest(**request))
    engine = pick(rng, "auto", pick(rng, *names, *[name for name in names if name in QUICK] * 5))
    if "v0" in request["model"]:
        tightest = 1e-3 if engine == "pide" else TIGHTEST["stochastic volatility"]
    tightest = max(tightest, LOW_ORDER.get(names[0] if engine == "auto" else engine, 0))
    asked = {"engine": engine, "time_limit": 1 if engine == "auto" and seed % 2 == 0 else 0.1}
    if engine != "auto" or rng.random() < 0.8:
        asked["tolerance"] = tolerance_from(rng, tightest) * request["market"]["spot"]
    if engine in ("monte_carlo", "stochastic_mesh"):
        asked["settings"] = {"seed": seed}
    return request | asked


def admitted(result, name):
    """How far a warning says that this Greek may be off, to the two digits that it gives."""
    words = (
        "and gamma by"
        if name == "gamma"
        else f"{name.capitalize().replace('_', ' ')} may be off by"
    )
    text = " ".join(warning.message for warning in result.diagnostics.warnings)
    found = re.search(rf"{words} (\S+?)\.?(?: |$)", text)
    return 1.05 * float(found[1]) if found else 0.0


def _spot_greeks(result, spot, references):
    tolerance = result.diagnostics.tolerance
    promises = {"delta": 1e3 * tolerance / spot, "gamma": 1e5 * tolerance / spot**2}
    return [
        Check(name, getattr(result, name), max(promises[name], admitted(result, name)), *known)
        for name, known in references.items()
        if math.isfinite(known[0]) and "on_the_strike" not in str(result.diagnostics.warnings)
    ]


def _step(walker, name):
    """A move of this input that is about a thousandth of one that would change the price's shape."""
    model, start, first, end = walker.law.model, *(walker.moments[i].time for i in (0, 1, -1))
    if name == "volatility":
        curve = model.get("volatility_curve", {}).get("volatilities", [0])
        return 1e-3 * (
            model.get("volatility") or model.get("sigma") or min(curve) or model.get("v0", 0) ** 0.5
        )
    deviation = min(8 / walker.law.bandwidth(start, end, 34), 1)
    if name != "age":
        return 1e-3 * min(deviation / max(end, walker.reading.delivery), 0.1)
    drift = abs(walker.reading.growth(start, end)) + deviation
    return 1e-3 * min(first, 1 / 365) * deviation / drift


def _moves(request, name, step):
    """Three moves in steps, and the step. Early exercise bends the price where it starts to pay."""
    market, contract = request["market"], request["contract"]
    if name == "age":  # time moves only forward, since today's spot date may be a pillar
        return (1, 2, 3), step
    # Once a dividend has taken the whole spot, the rate's sign alone decides exercise: rho jumps at 0.
    rate = market.get("rate") or math.inf
    if name == "rate" and "dividends" in market and abs(rate) < 2 * step:
        return (1, 2, 3) if rate > 0 else (-1, -2, -3), step
    if (
        name == "volatility"
        or "exercise" not in contract
        or not {"rate_curve", "dividend_yield_curve"}.isdisjoint(market)
    ):
        return (-1, 1, 2), step
    if gap := max(abs(market["rate"]), abs(market.get("dividend_yield", 0))):
        return (-1, 1, 2), min(step, gap / 20)
    is_upward = (contract["option_type"] == "call" and "underlying" not in market) == (
        name == "rate"
    )
    return (1, 2, 3) if is_upward else (-1, -2, -3), step


def _other_greeks(request, result, walker, here, shrink):
    """Each to the accuracy that docs/accuracy.md promises, or to what its warning admits."""
    spot, checks = request["market"]["spot"], []
    usual = 1e-5 if "v0" in request["model"] else 1e-8
    loosening = max(result.diagnostics.tolerance / (usual * spot), 1)
    for name, greeks in GREEKS.items():
        asked = [each for each in greeks if getattr(result, each) is not None]
        if not asked or not (step := shrink * _step(walker, name)):
            continue
        moves, step = _moves(request, name, step)
        moved = [
            Walker(Reading(request, **{name: n * step}), walker.depth, walker.density).walk()
            for n in moves
        ]
        powers = np.vander(np.array((0, *moves), float), increasing=True)
        prices, deltas = np.linalg.solve(powers, np.array([here, *moved])[:, :2]).T
        noise = 4 * here.doubt
        known = (
            (prices[1] / step, (abs(prices[3]) + noise) / step, 1e-5 * spot),
            (deltas[1] / step, (abs(deltas[3]) + noise * here.bandwidth / spot) / step, 1e-4),
            (2 * prices[2] / step**2, (abs(prices[3]) + noise) / step**2, 1e-4 * spot),
        )
        for greek, (true, doubt, floor) in zip(greeks, known, strict=False):
            promise = max(1e-3 * abs(true), floor) * loosening
            promise *= 10 if greek != greeks[0] and "exercise" in request["contract"] else 1
            if greek in asked and math.isfinite(true):
                checks.append(
                    Check(
                        greek,
                        getattr(result, greek),
                        max(promise, admitted(result, greek)),
                        true,
                        doubt,
                    )
                )
    return checks


def _walked(request, result, walker, shrink=1.0):
    here, spot = walker.walk(), request["market"]["spot"]
    noise = here.doubt * here.bandwidth / spot
    spot_greeks = {
        "delta": (here.delta, noise),
        "gamma": (here.gamma, noise * here.bandwidth / spot),
    }
    checks = [
        Check("price", result.price, result.diagnostics.error_estimate, here.price, here.doubt)
    ]
    checks += _spot_greeks(result, spot, spot_greeks)
    return checks + (
        _other_greeks(request, result, walker, here, shrink) if math.isfinite(here.delta) else []
    )


def _by_another_engine(reading, result, seconds):
    """The last resort. The other engine gets the trade in years, so the two share no reading of dates."""
    report, (plain, factor) = result.diagnostics, reading.in_years()
    names = [name for name in engines_for(pricing.PriceRequest(**plain)) if name != report.engine]
    tolerance = max(report.error_estimate / 10, 1e-12 * reading.spot)
    try:
        other = pricing.price(
            plain | {"engine": names[0], "tolerance": tolerance, "time_limit": seconds}
        )
    except (IndexError, pricing.PricingError):
        return []
    doubt = factor * other.diagnostics.error_estimate + 1e-13 * (reading.spot + other.price)
    what = f"price, against {other.diagnostics.engine}"
    return [Check(what, result.price, report.error_estimate, factor * other.price, doubt)]


def dated_request(seed):
    rng = np.random.default_rng([seed, 191])
    request = _asked(rng, seed, term_sheet(seed), TIGHTEST["discrete"])
    if rng.random() < 0.18:
        names = [name for greeks in GREEKS.values() for name in greeks]
        request["greeks"] = pick(
            rng, ["vega", "theta", "rho"], rng.choice(names, 2, replace=False).tolist()
        )
        if request["engine"] in ("auto", *QUICK) and rng.random() < 0.6:
            request.pop("tolerance", None)
    return request


@kind
def sheets_on_dates(seed):
    request = dated_request(seed)
    result, reading = pricing.price(request), Reading(request)
    if not (walker := walker_within(reading, 1.5e4 if "greeks" in request else 5e4)):
        return [] if reading.has_ties() else _by_another_engine(reading, result, 0.04)
    checks = _walked(request, result, walker)
    # The walk may have passed between two close roots, or a step may have crossed a bend in the price.
    if any(check.missed for check in checks):
        checks = _walked(request, result, Walker(reading, walker.depth, density=4.0), shrink=0.01)
    return checks


def _american_terms(plain):
    """The arguments of the independent pricer, if it takes this trade: it has one boundary at most."""
    market, contract = plain["market"], plain["contract"]
    rate, carry, volatility = market["rate"], market["dividend_yield"], plain["model"]["volatility"]
    deviation = volatility * math.sqrt(contract["maturity"])
    if (
        contract["type"] != "american"
        or min(rate, carry) < 0
        or not 0.01 < deviation < 2
        or volatility < 0.05
    ):
        return None
    side = 1 if contract["option_type"] == "call" else -1
    terms = {
        "side": side,
        "strike": 100 * contract["strike"] / market["spot"],
        "maturity": contract["maturity"],
    }
    return terms | {"rate": rate, "carry": carry, "volatility": volatility}


def _is_flat(plain):
    market = set(plain["market"]) == {"spot", "rate", "dividend_yield"}
    return market and set(plain["model"]) == {"type", "volatility"}


def _has_a_formula(contract):
    is_plain = not {"exercise", "pays", "pays_if", "already_hit"} & set(contract)
    return is_plain and contract.get("monitoring") == {"continuous": True}


def continuous_request(seed):
    """On odd seeds an American's spot is often beside its boundary."""
    rng = np.random.default_rng([seed, 192])
    request = term_sheet(seed, is_continuous=True)
    plain, _ = Reading(request).in_years()
    if seed % 2 and _is_flat(plain) and (terms := _american_terms(plain)) and rng.random() < 0.5:
        boundary = american(spot=100.0, **terms)[1] / 100 * request["market"]["spot"]
        nudge = 1 + pick(rng, -1, 1) * log_uniform(rng, 1e-6, 1e-2)
        if 1e-3 < boundary / request["market"]["spot"] < 1e3:
            request = changed(request, "market", spot=boundary * nudge)
    return _asked(rng, seed, request, TIGHTEST["continuous"])


@kind
def continuous_sheets(seed):
    request = continuous_request(seed)
    result, reading = pricing.price(request), Reading(request)
    if reading.has_ties():
        return []
    (plain, factor), error = reading.in_years(), result.diagnostics.error_estimate
    spot = reading.spot
    if _is_flat(plain) and (terms := _american_terms(plain)):
        unit = factor * spot / 100
        check = Check(
            "price", result.price, error, *unit * np.array(reference(terms, error / unit / 300))
        )
        if check.missed:  # the reference's own levels can agree by chance too
            rough, fine = (unit * american(spot=100.0, count=n, **terms)[0] for n in (64, 96))
            check = Check("price", result.price, error, fine, abs(fine - rough) + 1e-14 * spot)
        return [check]
    if _is_flat(plain) and _has_a_formula(plain["contract"]):
        true, delta, gamma = factor * np.array(textbook_price(plain), float)
        # Reading the dates rounds the inputs.
        share = 1e-14 if "expiry_date" in request["contract"] else 1e-16
        noise = share * (spot + true + abs(delta) * spot)
        spot_greeks = {"delta": (delta, 1e-11 * abs(delta)), "gamma": (gamma, 1e-11 * abs(gamma))}
        return [
            Check("price", result.price, error, true, noise),
            *_spot_greeks(result, spot, spot_greeks),
        ]
    return _by_another_engine(reading, result, 0.2)
