import pytest

from pricing import price
from tests.sweep.kinds import all_kinds
from tests.sweep.kinds.sheets import admitted, dated_request

KINDS = all_kinds()
# Each has a test of its own below, which fails once it is mended.
KNOWN_MISSES = {
    ("calibrated_single_shares", 8): "twelve Americans fit SVCJ back to 1.2e-4, not 1e-4"
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_a_slice_of_each_kind(name):
    seeds = [seed for seed in range(12) if (name, seed) not in KNOWN_MISSES]
    checks = [check for seed in seeds for check in KINDS[name](seed)]
    assert [check for check in checks if check.missed] == []
    assert any(check.sharp for check in checks)


@pytest.mark.slow
def test_a_spread_whose_limits_stall():
    assert [check for check in KINDS["bermudan_spread"](2_001_795) if check.missed] == []


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="see KNOWN_MISSES")
@pytest.mark.parametrize(("name", "seed"), KNOWN_MISSES)
def test_a_known_miss(name, seed):
    assert [check for check in KINDS[name](seed) if check.missed] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("sheets_on_dates", 3_082_795, id="a simulated hindsight over ten deviations"),
        pytest.param("sheets_on_dates", 3_085_729, id="a simulated lookback over four deviations"),
        pytest.param("monte_carlo_on_windows", 3_098_311, id="a delta from spots to one side"),
        pytest.param("sheets_on_dates", 3_095_987, id="rho beside its jump at a rate of zero"),
        pytest.param("sheets_on_dates", 4_006_416, id="a short first step at high frequencies"),
        pytest.param("sheets_on_dates", 4_109_050, id="a filter that more variances switch on"),
        pytest.param("sheets_on_dates", 5_070_985, id="a gamma that no level has seen"),
        pytest.param("sheets_on_dates", 5_071_111, id="gamma a minute before a fixing"),
        pytest.param("greeks_beside_the_boundary", 5_048_019, id="a price raised to the payoff"),
        pytest.param("sheets_on_dates", 5_013_634, id="exercise once a dividend took the spot"),
        pytest.param(
            "smiles_with_narrow_turns_and_short_slices", 900_001, id="like elements twice"
        ),
        pytest.param("smiles_with_narrow_turns_and_short_slices", 900_088, id="a bend in delta"),
        pytest.param("smiles_with_narrow_turns_and_short_slices", 900_103, id="a cliff in a smile"),
        pytest.param("slopes_of_a_moving_variance", 12, id="a theta whose levels agree by chance"),
    ],
)
def test_a_hard_draw(name, seed):
    checks = KINDS[name](seed)
    assert checks[0].sharp
    assert [check for check in checks if check.missed] == []


@pytest.mark.slow
def test_a_rho_that_drifts_as_the_step_shrinks_admits_it():
    """With no rate or yield, a deep call is held only until the first check could end it, three days on."""
    request = dated_request(5_056_954) | {"greeks": ["rho"], "time_limit": 2}
    result = price(request)
    assert abs(result.rho - request["contract"]["strike"] * 3 / 365) <= admitted(result, "rho")
