import pytest

from tests.sweep import judge


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_slice_of_the_sweep(first):
    verdicts = [judge(seed, 0.5) for seed in range(first, first + 50)]
    assert [verdict for verdict in verdicts if verdict.fault] == []
    assert sum(verdict.checked for verdict in verdicts) > 10
