"""Lévy models, each given by its exponent and its range of finite moments."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import log1p  # NumPy's loses digits for small complex numbers

from pricing.core.fields import OWN_TYPE, Number, Volatility, examples
from pricing.core.process import NO_JUMPS, ExponentialJumps, LevyJumps, Process
from pricing.models.base import Intensity, LevyModel

DecayRate = Annotated[Number, Field(gt=0, le=1e8)]
_KOU_JUMPS = {"jump_intensity": 3, "up_probability": 0.2, "up_rate": 25, "down_rate": 10}


class Kou(LevyModel):
    """Kou's jump diffusion: Black-Scholes with exponential log jumps, up and down."""

    model_config = examples({"type": "kou", "volatility": 0.15} | _KOU_JUMPS)
    forward_needs = "up_rate > 1"

    type: Literal["kou"] = OWN_TYPE
    """The name of the model."""
    volatility: Volatility
    """Volatility of the diffusion, a decimal per square root of a year."""
    jump_intensity: Intensity
    """Expected number of jumps per year."""
    up_probability: Annotated[Number, Field(ge=0, le=1)]
    """The chance that a jump is upward, from 0 to 1."""
    up_rate: DecayRate
    """One over the mean log size of an upward jump, a pure number above 1."""
    down_rate: DecayRate
    """One over the mean log size of a downward jump, a pure number."""

    def _jumps(self) -> ExponentialJumps:
        up_rate = self.up_rate if self.up_probability > 0 else math.inf
        down_rate = self.down_rate if self.up_probability < 1 else math.inf
        return ExponentialJumps(self.jump_intensity, self.up_probability, up_rate, down_rate)

    def exponent(self, z: Any) -> Any:
        return self._jumps().exponent(z)

    def moments(self) -> tuple[float, float] | None:
        return self._jumps().moments if self.jump_intensity else None

    def process(self) -> Process:
        """Finite differences need the jumps' law, and not only its exponent."""
        return Process(self.volatility, self._jumps() if self.jump_intensity else NO_JUMPS)


class VarianceGamma(LevyModel):
    """Brownian motion with drift, run on a gamma clock (Madan, Carr and Chang)."""

    model_config = examples({"type": "variance_gamma", "sigma": 0.12, "theta": -0.14, "nu": 0.2})
    forward_needs = "nu * (theta + sigma^2 / 2) < 1"

    type: Literal["variance_gamma"] = OWN_TYPE
    """The name of the model."""
    sigma: Volatility
    """Volatility of the Brownian motion, a decimal per square root of a year."""
    theta: Annotated[Number, Field(ge=-100, le=100)]
    """Drift of the Brownian motion, per year; a negative one skews returns down."""
    nu: Annotated[Number, Field(ge=0, le=1000)]
    """Variance of the clock after one year, in years; 0 is Black-Scholes."""

    def diffusion(self) -> float:
        return 0.0 if self.nu else self.sigma

    def exponent(self, z: Any) -> Any:
        return log1p(-self.nu * z * (self.theta + 0.5 * self.sigma**2 * z)) / -self.nu

    def moments(self) -> tuple[float, float] | None:
        # The mean sizes of the jumps, up and down, have this half difference and this product.
        skew = 0.5 * self.theta * self.nu
        product = 0.5 * self.sigma**2 * self.nu
        larger = abs(skew) + math.hypot(skew, math.sqrt(product))
        if not larger:
            return None
        near = 1 / larger
        far = larger / product if product else math.inf
        return (-far, near) if skew > 0 else (-near, far)

    def _by_sigma(self, z: Any) -> Any:
        return self.sigma * z * z / (1 - self.nu * z * (self.theta + 0.5 * self.sigma**2 * z))

    def process(self) -> Process:
        """Vega shifts the jumps, so they carry their exponent's slope."""
        moments = self.moments()
        jumps = NO_JUMPS if moments is None else LevyJumps(self.exponent, moments, self._by_sigma)
        return Process(self.diffusion(), jumps)


class Cgmy(LevyModel):
    """Tempered stable jumps (Carr, Geman, Madan and Yor), with an optional diffusion."""

    model_config = examples({"type": "cgmy", "c": 1, "g": 5, "m": 5, "y": 0.5})
    forward_needs = "m > 1"

    type: Literal["cgmy"] = OWN_TYPE
    """The name of the model."""
    c: Intensity
    """Overall activity of the jumps, per year."""
    g: DecayRate
    """Exponential decay of the downward log jumps, a pure number."""
    m: DecayRate
    """Exponential decay of the upward log jumps, a pure number above 1."""
    y: Annotated[Number, Field(ge=-10, lt=2)]
    """Roughness, a pure number below 2: 0 is variance gamma, and below 0 jumps are finitely many."""
    volatility: Volatility = 0.0
    """Volatility of the diffusion, a decimal per square root of a year."""

    def diffusion(self) -> float:
        return self.volatility

    def _side(self, rate: float, w: Any) -> Any:
        """Γ(-y)·rate^y·((1 + w)^y - 1), with the pole of Γ at 0 or 1 cancelled by hand.

        Near y = 1 that leaves out a term linear in w, which is only a drift.
        """
        y = self.y
        log = log1p(w)
        if y < 0.75:
            return -math.gamma(1 - y) * rate**y * (np.expm1(y * log) / y if y else log)
        growth = np.expm1((y - 1) * log) / (y - 1) if y != 1 else log
        return math.gamma(2 - y) * rate**y / y * ((1 + w) * growth - w)

    def exponent(self, z: Any) -> Any:
        return self.c * (self._side(self.m, -z / self.m) + self._side(self.g, z / self.g))

    def moments(self) -> tuple[float, float] | None:
        return (-self.g, self.m) if self.c else None


class NormalInverseGaussian(LevyModel):
    """Brownian motion with drift, run on an inverse Gaussian clock (Barndorff-Nielsen)."""

    model_config = examples({"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5})
    forward_needs = "-alpha < beta < alpha - 1"

    type: Literal["nig"] = OWN_TYPE
    """The name of the model."""
    alpha: DecayRate
    """Steepness of the tails, a pure number."""
    beta: Annotated[Number, Field(ge=-1e8, le=1e8)]
    """Skew, a pure number between -alpha and alpha - 1."""
    delta: Intensity
    """Scale, per year."""

    def exponent(self, z: Any) -> Any:
        up, down = self.alpha - self.beta, self.alpha + self.beta
        roots = math.sqrt(up * down) + np.sqrt((up - z) * (down + z))
        return self.delta * z * (2 * self.beta + z) / roots

    def moments(self) -> tuple[float, float] | None:
        return (-self.alpha - self.beta, self.alpha - self.beta) if self.delta else None
