"""The law of a step in the log spot under each one-factor model, from the models' own papers.

Heston's and Bates's count too if `xi` is 0, since their variance is then certain.
"""

import functools
import math

import numpy as np

_SHARES = np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98])
_TILTS = np.geomspace(1e-2, 1e8, 100)
_FREQUENCIES = np.geomspace(1e-1, 1e9, 240)


def _tempered(rate, y, z):
    """Γ(-y)·((rate - z)^y - rate^y), less its term in z. It keeps its digits near y = 0 and y = 1."""
    logs = np.log(1 - z / rate + 0j)
    if y < 0.5:
        over_y = np.expm1(y * logs) / y if y else logs
        bend = (over_y + z / rate) / (y - 1)
    else:
        over = np.expm1((y - 1) * logs) / (y - 1) if y != 1 else logs
        bend = ((1 - z / rate) * over + z / rate) / y
    return math.gamma(2 - y) * rate**y * bend


class Law:
    """A reading's model."""

    def __init__(self, reading):
        self.reading = reading
        self.model = model = dict(reading.model)
        self.type = model["type"]
        self.moments = -math.inf, math.inf
        if self.type == "variance_gamma":
            model["sigma"] += reading.volatility_shift
            square = model["sigma"] ** 2
            root = math.sqrt(model["theta"] ** 2 + 2 * square / model["nu"])
            self.moments = (-model["theta"] - root) / square, (root - model["theta"]) / square
        elif self.type == "kou":
            self.moments = -model["down_rate"], model["up_rate"]
        elif self.type == "cgmy":
            self.moments = -model["g"], model["m"]
        elif self.type == "nig":
            self.moments = -model["alpha"] - model["beta"], model["alpha"] - model["beta"]
        self._drift = np.real(self._jumps(np.ones(1) + 0j)[0])

    @property
    def cancelled(self):
        """The size of the terms that cancel in a year's exponent, by which it rounds."""
        m = self.model
        if self.type == "cgmy":
            return m["c"] * math.gamma(2 - m["y"]) * (m["g"] ** m["y"] + m["m"] ** m["y"])
        return 1 / m["nu"] if "nu" in m else 0.0

    def _jumps(self, z):
        """The jumps' part of log E[exp(z·x)] for a year, but for some drift."""
        m = self.model
        if "jump_mean" in m:
            return m["jump_intensity"] * np.expm1(
                z * m["jump_mean"] + (z * m["jump_stdev"]) ** 2 / 2
            )
        if self.type == "kou":
            up = m["up_probability"]
            return (
                m["jump_intensity"]
                * z
                * (up / (m["up_rate"] - z) - (1 - up) / (m["down_rate"] + z))
            )
        if self.type == "variance_gamma":
            return -np.log(1 - m["nu"] * z * (m["theta"] + m["sigma"] ** 2 * z / 2)) / m["nu"]
        if self.type == "cgmy":
            return m["c"] * (_tempered(m["m"], m["y"], z) + _tempered(m["g"], m["y"], -z))
        if self.type == "nig":
            roots = [np.sqrt(m["alpha"] ** 2 - (m["beta"] + each) ** 2) for each in (0, z)]
            return m["delta"] * z * (2 * m["beta"] + z) / sum(roots)
        return 0 * z

    def variance(self, start, end):
        """That of the diffusion."""
        m = self.model
        if self.type == "variance_gamma":
            return 0.0
        if "v0" not in m:
            return self.reading.variance(start, end) if self.type != "nig" else 0.0
        excess = (math.sqrt(m["v0"]) + self.reading.volatility_shift) ** 2 - m["theta"]
        excess *= math.exp(-m["kappa"] * (start - self.reading.now.time))
        return (
            m["theta"] * (end - start)
            - excess * math.expm1(-m["kappa"] * (end - start)) / m["kappa"]
        )

    def exponent(self, z, start, end):
        """log E[exp(z·x)] for x, the step in the log of the spot over its forward."""
        jumps = (end - start) * (self._jumps(z + 0j) - z * self._drift)
        return jumps + self.variance(start, end) * z * (z - 1) / 2

    @functools.cached_property
    def _tails(self):
        """For each side: some tilts, and the exponent there of a year's jumps and of a unit of variance."""
        tails = []
        for side, base, room in ((-1, 0, -self.moments[0]), (1, 1, self.moments[1] - 1)):
            tilts = np.append(_TILTS[: _TILTS.searchsorted(0.9 * room)], _SHARES * min(room, 1e8))
            z = base + side * tilts
            with np.errstate(all="ignore"):
                jumps = (self._jumps(z + 0j) - z * self._drift).real
            kept = jumps < 1e100
            tails.append((tilts[kept], jumps[kept].clip(0), (z * (z - 1) / 2)[kept]))
        return tails

    def reach(self, start, end, depth):
        """How far x goes down and up, but for a chance of exp(-depth) in cash or in shares (Chernoff)."""
        years, variance = end - start, self.variance(start, end)
        down, up = (
            ((years * jumps + variance * bend + depth) / tilts).min()
            for tilts, jumps, bend in self._tails
        )
        return -down, up

    @functools.cached_property
    def _damping(self):
        z = 1 + 1j * _FREQUENCIES
        return (self._jumps(z) - z * self._drift).real

    def bandwidth(self, start, end, depth):
        """The frequency beyond which a step damps by exp(-depth)."""
        if "jump_intensity" in self.model or self.type in ("black_scholes", "heston"):
            variance = self.variance(start, end)
            return math.sqrt(2 * depth / variance) if variance > 0 else math.inf
        damped = (end - start) * self._damping - self.variance(
            start, end
        ) * _FREQUENCIES**2 / 2 < -depth
        return float(_FREQUENCIES[damped.argmax()]) if damped.any() else math.inf
