import pytest

from tests.sweep.kinds import all_kinds

KINDS = all_kinds()


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_a_slice_of_each_kind(name):
    checks = [check for seed in range(12) for check in KINDS[name](seed)]
    assert [check for check in checks if check.missed] == []
    assert any(check.sharp for check in checks)


@pytest.mark.slow
def test_a_spread_whose_limits_stall():
    assert [check for check in KINDS["bermudan_spread"](2_001_795) if check.missed] == []
