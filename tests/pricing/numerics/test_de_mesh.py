import math

import numpy as np
import pytest

from pricing.numerics.de_mesh import de_mesh


def mesh(intervals, window=(-50.0, 50.0), step=0.2):
    return de_mesh(np.array(intervals, float), np.array(window), 1.0, step, 3.6)


@pytest.mark.parametrize("width", [1e-9, 1e-3, 1, 7, 45])
def test_an_interval_of_any_width(width):
    nodes, weights = mesh([(0, width)])
    assert weights @ np.cos(nodes) == pytest.approx(math.sin(width), rel=1e-13, abs=0)
    assert nodes.min() >= 0
    assert nodes.max() <= width


@pytest.mark.parametrize(
    ("interval", "share"), [((0, math.inf), 0.5), ((-math.inf, 0), 0.5), ((-math.inf, math.inf), 1)]
)
def test_half_lines_and_the_whole_line(interval, share):
    nodes, weights = mesh([interval], window=(-10.0, 10.0))
    assert weights @ np.exp(-(nodes**2) / 2) == pytest.approx(
        share * math.sqrt(2 * math.pi), abs=1e-14
    )


def test_several_intervals_give_sorted_nodes_and_those_outside_the_window_none():
    nodes, weights = mesh([(-90, -60), (-3, -1), (-1, 0.5), (2, 3)])
    assert np.all(np.diff(nodes) >= 0)
    assert weights.sum() == pytest.approx(4.5, abs=1e-13)


def test_halving_the_step_about_doubles_the_digits():
    def digits(step):
        nodes, weights = mesh([(0, math.inf)], step=step)
        return -math.log10(abs(weights @ np.exp(-nodes) - 1))

    assert digits(0.5) > 1.7 * digits(1.0) > 3
