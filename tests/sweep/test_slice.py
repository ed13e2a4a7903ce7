import itertools

import pytest

from pricing import PriceRequest, price, price_basket
from pricing.core.budget import Budget, Limits
from pricing.methods.convergence.refinement import refusing
from pricing.pricer import Job
from tests.support.reading import Reading
from tests.support.walker import Walker
from tests.sweep import tables
from tests.sweep.draws import draw
from tests.sweep.kinds import all_kinds
from tests.sweep.kinds.pairs import engines_against_one_another
from tests.sweep.kinds.sheets import dated_request
from tests.sweep.levels import levels
from tests.sweep.planted import FAULTS
from tests.sweep.shares import shares
from tests.sweep.verdicts import verdict


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 600, 150))
def test_a_slice_of_the_sweep(first):
    verdicts = [verdict(seed) for seed in range(first, first + 150)]
    assert [each for each in verdicts if each.outcome == "missed"] == []
    assert sum(each.outcome in ("passed", "rounding") for each in verdicts) > 100
    assert "| All | 150 |" in tables.of(verdicts)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_the_sweep_finds_a_planted_fault(fault, monkeypatch):
    with monkeypatch.context() as patch:
        FAULTS[fault](patch.setattr)
        seed = next(seed for seed in range(300) if verdict(seed).outcome == "missed")
    assert verdict(seed).outcome == "passed"


@pytest.mark.slow
def test_gamma_on_elements_after_a_dividend_of_half_the_spot():
    request = dated_request(3_050_835) | {"time_limit": 10}
    exact, spot = Walker(Reading(request)).walk(), request["market"]["spot"]
    job = Job(PriceRequest(**request), Limits())
    with refusing(Limits()):
        found = list(itertools.islice(job._valuation.levels(Budget(Limits())), 3))
    assert len(found) == 3
    for level in found:
        assert abs(level.values[2] - exact.gamma * spot) <= level.errors[2]


def test_each_share_belongs_to_a_kind():
    assert set(shares()) == set(all_kinds())


@pytest.mark.parametrize(
    ("seed", "engine"),
    [
        pytest.param(987, "de_fgt", id="rounding on a mesh far wider than a step"),
        pytest.param(1497, "pide", id="a drop beside a barrier on the grid"),
        pytest.param(2043, "conv", id="a corridor narrower than a cell"),
        pytest.param(3925, "cos", id="a corridor narrower than a wavelength"),
        pytest.param(2647, "de_fgt", id="a dividend of one step's spread"),
        pytest.param(3403, "de_fgt", id="one step on a curve"),
        pytest.param(3913, "cos", id="the spot just before a large drop"),
    ],
)
def test_hard_requests(seed, engine):
    checks = engines_against_one_another(seed, 0.5, engine)
    assert checks
    assert [check for check in checks if check.missed] == []


def test_extrapolated_limits_that_turn_round():
    checks = engines_against_one_another(2400, 0.5, "cos")
    assert 3 * checks[0].uncertainty <= checks[0].allowed
    assert [check for check in checks if check.missed] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "engine", "other"),
    [
        pytest.param(3143, "conv", "quadrature", id="a best-of with jumps"),
        pytest.param(3413, "galerkin", "analytic", id="a digital with hours to run under SVCJ"),
    ],
)
def test_levels_that_agree_by_chance(seed, engine, other):
    request = draw(seed).request
    request["tolerance"] /= 1e4
    exact = (price_basket if "spots" in request["market"] else price)(request | {"engine": other})
    found = levels(request | {"engine": engine}, 20, 5)
    assert len(found) >= 4
    for value, estimate in found:
        assert abs(value - exact.price) <= estimate + exact.diagnostics.error_estimate
