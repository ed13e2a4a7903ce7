"""Real trigonometric series  f(θ) = Re Σ c_k exp(ikθ),  and their samples on even grids."""

import cmath
import math

import numpy as np
from rocket_fft import c2r

from pricing.numerics.arrays import Complexes, Floats
from pricing.numerics.complex_pairs import load, scaled, store
from pricing.numerics.jit import inlined, subroutine, summing
from pricing.numerics.normal import bell

AXIS = np.zeros(1, np.int64)
_BLOCK = 128
_FILTER_SCALE = math.sqrt(72.0)
# Taylor's series of the cosine and of sin(x)/x in x², highest power first, for |x| up to π/4.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))


@inlined
def turn(angle: float) -> tuple[float, float]:
    """The cosine and sine, with no branch or library call, so that loops over it vectorise."""
    quarters = np.rint(angle * (2 / math.pi))
    x = angle - quarters * (math.pi / 2)
    cosine = sine = 0.0
    for coefficient in _COSINE:
        cosine = cosine * (x * x) + coefficient
    for coefficient in _SINE:
        sine = sine * (x * x) + coefficient
    sine *= x
    quarters -= 4 * np.rint(0.25 * quarters)  # from -2 to 2
    real = 1 - abs(quarters)
    imaginary = quarters * (2 - abs(quarters))
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine


@subroutine
def phasors(angle: float, count: int) -> Complexes:
    """exp(ik·angle) for k < count, from two short tables, so that no error builds up."""
    values = np.empty((count + _BLOCK - 1) // _BLOCK * _BLOCK, np.complex128)
    values[0] = 1.0
    for k in range(1, min(_BLOCK, count)):
        rest = k & (k - 1)  # k without its lowest bit
        values[k] = values[rest] * values[k - rest] if rest else cmath.rect(1.0, k * angle)
    table = values[:_BLOCK].view(np.float64)
    # Multiples of a short number are exact. A rounded one would turn a whole block the same way.
    short = float(np.float32(angle))
    for start in range(_BLOCK, count, _BLOCK):
        first = cmath.rect(1.0, start * short) * cmath.rect(1.0, start * (angle - short))
        cosine, sine = first.real, first.imag
        block = values[start : start + _BLOCK].view(np.float64)
        for k in range(_BLOCK):
            real = table[2 * k]
            imaginary = table[2 * k + 1]
            block[2 * k] = cosine * real - sine * imaginary
            block[2 * k + 1] = sine * real + cosine * imaginary
    return values[:count]


@subroutine
def multiply(left: Complexes, right: Complexes, product: Complexes, scale: float) -> None:
    """product = scale·left·right, as far as `left` goes."""
    for k in range(0, left.size - 1, 2):
        store(product, k, scaled(load(left, k) * load(right, k), scale))
    if left.size % 2:
        last = left.size - 1
        product[last] = scale * (left[last] * right[last])


@subroutine
def synthesise(spectrum: Complexes, size: int) -> Floats:
    """Σ spectrum_k exp(2πijk/size) over k of both signs, given the `size // 2 + 1` that are not negative."""
    samples = np.empty(size)
    c2r(spectrum, samples, AXIS, False, 1.0, 1)
    return samples


@subroutine
def sample(coefficients: Complexes, turns: Complexes, size: int) -> Floats:
    """The series at θ = shift + 2πj/size, where `turns` are the phasors of the shift."""
    spectrum = np.zeros(size // 2 + 1, np.complex128)
    multiply(coefficients, turns, spectrum, 0.5)
    spectrum[0] = coefficients[0].real
    return synthesise(spectrum, size)


@summing
def _moments(terms: Complexes) -> tuple[complex, complex, complex]:
    """Σ terms_k times 1, k and k². From the last, or a long tail would be rounded away term by term."""
    parts = terms.view(np.float64)
    a = b = c = d = e = f = 0.0
    for j in range(terms.size):
        k = terms.size - 1 - j
        real = parts[np.uint64(2 * k)]
        imaginary = parts[np.uint64(2 * k + 1)]
        n = float(np.int32(k))
        a += real
        b += imaginary
        c += n * real
        d += n * imaginary
        e += n * n * real
        f += n * n * imaginary
    return complex(a, b), complex(c, d), complex(e, f)


@subroutine
def apply_filter(coefficients: Complexes, cutoff: float) -> None:
    """Multiply term k by exp(-36·(k/cutoff)^8), so that a jump does not ring far from itself."""
    parts = coefficients.view(np.float64)
    scale = 1.0 / cutoff
    for k in range(coefficients.size):
        weight = bell(_FILTER_SCALE * ((np.int32(k) * scale) ** 2) ** 2)
        parts[2 * k], parts[2 * k + 1] = weight * parts[2 * k], weight * parts[2 * k + 1]


@subroutine
def evaluate(
    coefficients: Complexes, angle: float, cutoff: float
) -> tuple[complex, complex, complex]:
    """Σ c_k exp(ik·angle) times 1, ik and -k², filtered at `cutoff`. The real parts are f, f', f''."""
    terms = np.empty_like(coefficients)
    multiply(coefficients, phasors(angle, coefficients.size), terms, 1.0)
    if cutoff < math.inf:
        apply_filter(terms, cutoff)
    value, slope, curvature = _moments(terms)
    return value, 1j * slope, -curvature
