import pytest

from pricing import price, price_basket
from tests.sweep import judge
from tests.sweep.draws import draw
from tests.sweep.levels import levels


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_slice_of_the_sweep(first):
    verdicts = [judge(seed, 0.5) for seed in range(first, first + 50)]
    assert [verdict for verdict in verdicts if verdict.fault] == []
    assert sum(verdict.checked for verdict in verdicts) > 10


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
    verdict = judge(seed, 0.5, engine)
    assert verdict.fault is None
    assert verdict.price is not None
    assert verdict.reference is not None


def test_extrapolated_limits_that_turn_round():
    verdict = judge(2400, 0.5, "cos")
    assert (verdict.fault, verdict.checked) == (None, True)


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
