"""Validation, the choice of engine, and limits on time."""

import math
import pickle

import numpy as np
import pytest

import pricing
from pricing.core import budget
from pricing.valuation import catalogue, selection
from tests.support.checks import assert_keeps_promise, codes, refusal
from tests.support.trades import KINDS, MERTON, changed, levy_model, pick, random_trade, trade

BARRIER = trade("barrier", knock="out", lower_barrier=90, monitoring={"count": 12})


@pytest.mark.parametrize(
    ("part", "fields", "named"),
    [
        ("market", {"spot": 0}, "spot"),
        ("market", {"spot": 1e-300}, "spot"),
        ("market", {"spot": "100"}, "spot"),
        ("market", {"spot": math.inf}, "spot"),
        ("market", {"spot": 10**400}, "spot"),
        ("market", {"rate": 5}, "rate"),
        ("market", {"rate": math.nan}, "rate"),
        ("market", {"rate": None}, "rate"),
        ("market", {"dividend_yeild": 0.02}, "dividend_yeild"),
        ("model", {"volatility": 25}, "volatility"),
        ("model", {"volatility": -0.1}, "volatility"),
        ("model", {"type": "bachelier"}, "type"),
        ("model", {"type": None}, "type"),
        ("model", {"jump_mean": 0.1}, "jump_mean"),
        ("contract", {"strike": True}, "strike"),
        ("contract", {"maturity": 101}, "maturity"),
        ("contract", {"option_type": "Call"}, "option_type"),
        ("contract", {"lower_barrier": None}, "lower_barrier"),
        ("contract", {"upper_barrier": 90}, "lower_barrier"),
        ("contract", {"lower_barriers": [90] * 12}, "lower_barriers"),
        ("contract", {"upper_barriers": [120, 130]}, "upper_barriers"),
        (
            "contract",
            {"upper_barriers": [120], "monitoring": {"continuous": True}},
            "upper_barriers",
        ),
        ("contract", {"knock": "in", "rebate_paid": "at_hit"}, "rebate_paid"),
        ("contract", {"rebate": -1}, "rebate"),
        ("contract", {"already_hit": 1}, "already_hit"),
        ("contract", {"monitoring": {}}, "monitoring"),
        ("contract", {"monitoring": {"count": 4, "times": [1]}}, "monitoring"),
        ("contract", {"monitoring": {"count": 20_001}}, "monitoring.count"),
        ("contract", {"monitoring": {"count": 2.5}}, "monitoring.count"),
        ("contract", {"monitoring": {"times": []}}, "monitoring.times"),
        ("contract", {"monitoring": {"times": [-0.5]}}, "monitoring.times.0"),
        ("contract", {"monitoring": {"times": [0.5, 1.5]}}, "monitoring.times"),
        ("contract", {"exercise": {"times": [0.5, 0.25, 0.5]}}, "exercise.times"),
    ],
)
def test_a_bad_field_is_named(part, fields, named):
    assert refusal(changed(BARRIER, part, **fields)) == ("invalid_request", [f"{part}.{named}"])


@pytest.mark.parametrize(
    ("request_", "code", "named"),
    [
        (BARRIER | {"tolerance": 0}, "invalid_request", "tolerance"),
        (BARRIER | {"time_limit": -1}, "invalid_request", "time_limit"),
        (BARRIER | {"id": True}, "invalid_request", "id"),
        (BARRIER | {"contract": []}, "invalid_request", "contract"),
        ([], "invalid_request", ""),
        (trade("digital", pays="asset", cash_amount=2), "invalid_request", "contract.cash_amount"),
        (
            trade(extra={"engine": "analytic", "settings": {"grid_points": 64}}),
            "invalid_request",
            "settings.grid_points",
        ),
        (BARRIER | {"engine": "analytic"}, "unsupported", "engine"),
        (
            changed(BARRIER, "contract", monitoring={"continuous": True})
            | {"model": MERTON, "engine": "analytic"},
            "unsupported",
            "engine",
        ),
        (
            BARRIER | {"engine": "de_fgt", "settings": {"time_steps": 50}},
            "invalid_request",
            "settings.time_steps",
        ),
    ],
)
def test_other_refusals(request_, code, named):
    assert refusal(request_) == (code, [named])


def test_errors_say_what_would_work_and_survive_pickling():
    with pytest.raises(pricing.PricingError, match="use de_fgt"):
        pricing.price(BARRIER | {"engine": "analytic"})
    with pytest.raises(pricing.PricingError, match=r"25% is 0\.25") as caught:
        pricing.price(changed(BARRIER, "model", volatility=25))
    assert pickle.loads(pickle.dumps(caught.value)).errors == caught.value.errors


def test_objects_dicts_and_numpy_values_give_the_same_price():
    expected = pricing.price(BARRIER).price
    assert pricing.price(pricing.PriceRequest.model_validate(BARRIER)).price == expected
    assert (
        pricing.price(pricing.PriceRequest.model_validate(BARRIER).model_dump()).price == expected
    )
    for monitoring in ({"count": 12.0}, {"count": np.int64(12)}, {"times": np.arange(1, 13) / 12}):
        assert pricing.price(changed(BARRIER, "contract", monitoring=monitoring)).price == expected


def test_defaults():
    result = pricing.price(BARRIER | {"id": 17})
    assert (result.id, result.diagnostics.tolerance, result.diagnostics.engine) == (
        "17",
        1e-6,
        "de_fgt",
    )
    watched = changed(BARRIER, "contract", monitoring={"continuous": True})
    for request, engine, tolerance in [
        (trade(), "analytic", 1e-6),
        (watched, "analytic", 1e-6),
        (watched | {"model": MERTON}, "galerkin", 1e-4),
        (trade("american", "put"), "boundary_integral", 1e-4),
    ]:
        report = pricing.price(request).diagnostics
        assert (report.engine, report.tolerance) == (engine, pytest.approx(tolerance))


def each_row(rows):
    return pytest.mark.parametrize("row", list(rows), ids=lambda row: "-".join(map(str, row[:4])))


@each_row(catalogue.support())
@pytest.mark.slow
def test_the_support_table_is_true(row):
    for engine in selection.ENGINES:
        request = row.example | {"engine": engine.name, "tolerance": 0.3}
        if engine.name not in row.engines:
            assert refusal(request) == ("unsupported", ["engine"])
        elif not engine.simulates:
            report = pricing.price(request).diagnostics
            assert (report.engine, report.converged) == (engine.name, True)


@pytest.mark.slow
@each_row(row for row in catalogue.support() if "monte_carlo" in row.engines)
def test_simulation_prices_its_part_of_the_support_table(row):
    """No one tolerance suits all its rows, so it is held to `auto`, or to another seed."""
    simulated = pricing.price(row.example | {"engine": "monte_carlo", "time_limit": 0.3})
    other = {"settings": {"seed": 7}} if row.engines == ["monte_carlo"] else {"tolerance": 0.1}
    reference = pricing.price(row.example | {"time_limit": 1} | other)
    allowed = simulated.diagnostics.error_estimate + reference.diagnostics.error_estimate
    assert simulated.diagnostics.engine == "monte_carlo"
    assert abs(simulated.price - reference.price) <= allowed < reference.price


def test_a_tolerance_below_rounding_is_reported_as_not_met():
    result = pricing.price(BARRIER | {"tolerance": 1e-300})
    assert not result.diagnostics.converged
    assert "not_converged" in codes(result)
    assert 1e-14 < result.diagnostics.error_estimate < 1e-11


def test_running_out_of_time_gives_the_best_so_far_or_a_refusal(monkeypatch):
    request = changed(BARRIER, "contract", monitoring={"count": 8000}) | {
        "model": MERTON,
        "tolerance": 1e-8,
        "engine": "de_fgt",
    }
    exact = pricing.price(request)
    readings = iter(range(10**6))  # a clock that moves only when it is read
    monkeypatch.setattr(budget, "perf_counter", lambda: 0.1 * next(readings))
    outcomes = set()
    for limit in (1e-9, *(0.1 * np.arange(1, 12)), 10):
        try:
            limited = request | {"time_limit": limit}
            result = assert_keeps_promise(limited, exact.price, within=1e-8, must_converge=False)
            outcomes.add(result.diagnostics.converged)
        except pricing.PricingError as error:
            outcomes.add((error.code, error.errors[0].field))
    assert outcomes == {("too_expensive", "time_limit"), False, True}


def extreme_trade(seed):
    """Every number drawn from the corners of what validation lets through."""
    rng = np.random.default_rng(seed)
    request = random_trade(seed, pick(rng, *KINDS))
    contract, maturity = (
        request["contract"],
        pick(rng, 5e-324, 1e-300, 1e-30, 1e-12, 1e-3, 1.0, 100.0),
    )
    for name in ("monitoring", "exercise"):
        if "times" in contract.get(name, ()):
            contract[name] = {
                "times": [t / contract["maturity"] * maturity for t in contract[name]["times"]]
            }
    if "monitoring" in contract and rng.random() < 0.3:
        contract["monitoring"] = {"continuous": True}
    if "exercise" in contract and rng.random() < 0.5:
        contract["exercise"] = {"continuous": True}
    contract["maturity"] = maturity
    for name in sorted(
        {"strike", "rebate", "cash_amount", "running_extremum", "lower_barrier", "upper_barrier"}
        & set(contract)
    ):
        contract[name] = pick(
            rng, *[contract[name]] * 4, 0, 1e-300, 1e-15, 1e15, request["market"]["spot"]
        )
    request["market"]["spot"] = pick(rng, *[request["market"]["spot"]] * 4, 1e-15, 1e15)
    for name in ("rate", "dividend_yield"):
        request["market"][name] = pick(rng, 0, 0.05, 2, -2, 1e-300)
    volatility = pick(rng, 0, 1e-300, 1e-16, 1e-9, 1e-4, 0.3, 0.3, 10)
    jumps = {
        "jump_intensity": pick(rng, 1e-300, 1e-6, 1, 1e6),
        "jump_mean": pick(rng, 0, -20, 20, -0.1, 1e-200),
        "jump_stdev": pick(rng, 0, 1e-200, 0.2, 10),
    }
    request["model"] = pick(rng, {"type": "black_scholes"}, {"type": "merton"} | jumps) | {
        "volatility": volatility
    }
    if rng.random() < 0.5:
        levy = levy_model(rng)
        name = pick(rng, *sorted(levy.keys() - {"type"}))
        request["model"] = levy | {
            name: pick(rng, 0, 1e-300, 1e-9, 1, 1 + 1e-12, 1.999999, -10, 10, 1e3, 1e6, 1e8)
        }
    request["tolerance"] = pick(rng, None, None, 5e-324, 1e300)
    return request | {
        "time_limit": 0.05,
        "engine": pick(rng, *["auto"] * 4, *(engine.name for engine in selection.ENGINES)),
    }


@pytest.mark.parametrize("block", range(10))
def test_the_corners_of_the_input_space_give_finite_numbers_or_a_refusal(block):
    priced = 0
    for seed in range(150 * block, 150 * (block + 1)):
        try:
            result = pricing.price(extreme_trade(seed))
        except pricing.PricingError:
            continue
        assert math.isfinite(
            result.price + result.delta + result.gamma + result.diagnostics.error_estimate
        )
        priced += 1
    assert priced > 15
