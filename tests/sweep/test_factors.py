import pytest

from pricing.methods.convergence import refinement
from tests.sweep import factor_draws
from tests.sweep.factors import fitted_factors, measure


def pide_draws():
    for name, draw in factor_draws.draws(range(40), {factor_draws.discrete: 1}):
        yield name, draw._replace(engines=("pide",))


@pytest.mark.slow
def test_the_factors_cover_a_slice_of_every_family():
    families = dict.fromkeys(factor_draws.FAMILIES, 1)
    counts, misses = measure([], factor_draws.draws(range(5000, 5003), families))
    assert misses == []
    assert counts["levels"] > 200


@pytest.mark.slow
def test_a_factor_that_is_needed_is_told_from_one_that_is_not_read(monkeypatch):
    monkeypatch.setattr(refinement, "_FIRST_LIMIT_WEIGHTS", (0.0,))
    factors = {factor.name: factor for factor in fitted_factors()}
    needed = factors["_FIRST_PLAIN_WEIGHTS"]
    unread = factors["_FAST_BARRIER_WEIGHTS"]
    _, misses = measure([needed, unread], pide_draws())
    assert misses == []
    assert 0.01 < needed.least < 1
    assert needed.set_by.endswith("by pide")
    assert unread.moved == 0


@pytest.mark.slow
def test_factors_that_are_too_small_are_reported(monkeypatch):
    for name in (
        "_FIRST_LIMIT_WEIGHTS",
        "_FIRST_PLAIN_WEIGHTS",
        "_LIMIT_WEIGHTS",
        "_PLAIN_WEIGHTS",
    ):
        monkeypatch.setattr(refinement, name, (0.0,))
    _, misses = measure([], pide_draws())
    assert len(misses) > 10
