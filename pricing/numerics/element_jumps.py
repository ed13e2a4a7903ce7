"""Galerkin matrices of jumps: u becomes the sum over jumps y of intensity·(u(x + y) - u(x))."""

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy.special import factorial, ndtr

from pricing.numerics.arrays import ROOT_TWO_PI, Floats
from pricing.numerics.elements import Elements, gauss_legendre, gauss_points

# Up to this decay across half an element, 72 Gauss points give its moments to rounding. Above it the
# far end adds nothing, and integration by parts gives them as a finite sum.
_STEEP = 100.0
_MOMENT_POINTS = 72
# A normal density is integrated on panels of at most this many deviations.
_PANEL_DEVIATIONS = 3.0


@functools.cache
def _tables(terms: int) -> tuple[Floats, Floats, Floats]:
    """Two ways to the moments of an exponential, and the overlaps of two shifted polynomials.

    The overlap ∫ P_k(ξ)·P_l(ξ + t) dξ is a polynomial in t from 0 to 2; these are its Legendre terms.
    """
    count = 2 * terms
    nodes, weights = gauss_legendre(_MOMENT_POINTS)
    by_points = weights[:, None] * legendre.legvander(nodes, count - 1)
    order, degree = np.indices((count, count))
    rises = factorial(degree + order) / (2.0**order * factorial(order))
    by_parts = np.triu((-1.0) ** (degree + order) * rises / factorial(np.abs(degree - order)))
    nodes, weights = gauss_legendre(count)
    halves = (1 - nodes[:, None]) / 2
    places = halves * (1 + nodes) - 1
    here = legendre.legvander(places, terms - 1) * (halves * weights)[..., None]
    overlaps = here.transpose(0, 2, 1) @ legendre.legvander(places + 1 + nodes[:, None], terms - 1)
    analysis = legendre.legvander(nodes, count - 1).T * weights * (np.arange(count) + 0.5)[:, None]
    return by_points, by_parts, analysis @ overlaps.reshape(count, -1)


def _moments(decays: Floats, terms: int) -> Floats:
    """∫ P_n(ξ)·exp(-decay·(1 + ξ)) dξ from -1 to 1, for each decay and each n under 2·terms."""
    by_points, by_parts, _ = _tables(terms)
    steep = decays > _STEEP
    moments = np.empty((*decays.shape, 2 * terms))
    nodes = gauss_legendre(_MOMENT_POINTS)[0]
    moments[~steep] = np.exp(np.outer(decays[~steep], -1 - nodes)) @ by_points
    moments[steep] = np.vander(1 / decays[steep], 2 * terms + 1, True)[:, 1:] @ by_parts
    return moments


def _rises(space: Elements, intensities: Floats, rates: Floats) -> Floats:
    """Each term is intensity·∫ exp(-rate·y)·u'(x + y) dy over y > 0, where u' counts u's jumps too."""
    terms = space.terms
    halves = space.widths[:, None] / 2
    moments = _moments(halves * rates, terms)  # by element, rate and degree
    from_start = (halves * space.norms)[:, None] * moments[..., :terms]
    to_end = from_start * space.parities * intensities[:, None]
    landing = from_start * rates[:, None]
    ends = space.norms.copy()
    if not space.closed[1]:  # the function goes on at its last value, and so has no jump there
        landing[-1] += np.outer(np.exp(-rates * space.widths[-1]), ends[-1])
        ends[-1] = 0.0
    overlaps = ((intensities @ moments) @ _tables(terms)[2]).reshape(-1, terms, terms)
    scales = halves * space.norms
    own = (scales[:, :, None] * overlaps * scales[:, None]) @ space.inner_slope
    own -= to_end.sum(axis=1)[:, :, None] * ends[:, None]
    matrix = space.block_diagonal(own)
    for element in range(1, space.count):
        gaps = space.edges[element] - space.edges[1 : element + 1]
        reached = np.exp(np.outer(gaps, -rates))[:, :, None] * landing[element]
        first = element * terms
        blocks = to_end[:element].transpose(0, 2, 1) @ reached
        matrix[:first, first : first + terms] = blocks.reshape(first, terms)
    return matrix


def exponential_jumps(space: Elements, intensities: Floats, rates: Floats) -> Floats:
    """Jumps with exponential sizes. A negative rate stands for jumps downward. The integrals are exact."""
    up = rates > 0
    falls = _rises(space.reflected(), intensities[~up], -rates[~up])
    order = np.arange(space.size).reshape(space.count, -1)[::-1].ravel()
    signs = np.tile(space.parities, space.count)
    matrix = _rises(space, intensities[up], rates[up])
    matrix += falls[order][:, order] * np.outer(signs, signs)
    return matrix


def _panels(space: Elements, stdev: float) -> Floats:
    """How many panels there are up to the end of each element."""
    return np.ceil(space.widths / (_PANEL_DEVIATIONS * stdev)).cumsum()


def landing_points(space: Elements, stdev: float) -> float:
    """The size of the rule that `normal_landings` would take."""
    if not stdev:
        return 2.0 * space.count * (space.terms + 2)
    return float(_panels(space, stdev)[-1]) * (space.terms + 3)


def _shifted(space: Elements, shift: float) -> Floats:
    """The matrix of u(x + shift)."""
    return space.project(lambda points: space.reading(points + shift), space.edges - shift)


def normal_landings(space: Elements, means: Floats, stdev: float) -> Floats:
    """For each mean, the matrix of E[u(x + y)] with y normal."""
    if not stdev:
        return np.array([_shifted(space, mean) for mean in means])
    panels = _panels(space, stdev)
    edges = np.interp(np.arange(panels[-1] + 1), np.append(0.0, panels), space.edges)
    points, weights = gauss_points(edges, space.terms + 3)
    tests = space.reading(points).T * weights
    below, above = space.reading(space.edges[[0, -1]]) * ~np.array(space.closed)[:, None]
    matrices = []
    for mean in means:
        centres = points + mean
        gaps = np.minimum(np.abs(points - centres[:, None]) / stdev, 12.0)
        landed = np.exp(-0.5 * gaps**2) @ tests.T / (ROOT_TWO_PI * stdev)
        landed += np.outer(ndtr((space.edges[0] - centres) / stdev), below)
        landed += np.outer(ndtr((centres - space.edges[-1]) / stdev), above)
        matrices.append(tests @ landed)
    return np.array(matrices)
