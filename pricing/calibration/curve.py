"""Black-Scholes, fitted exactly: a mean for each maturity, pooled wherever total variance would fall."""

import numpy as np
import scipy

from pricing.calibration.chain import Chain
from pricing.calibration.fit import Fitted, Targets
from pricing.core.budget import Budget
from pricing.core.fields import MAX_VOLATILITY
from pricing.core.problem import PAUSE, Notice
from pricing.core.term_structures import ForwardCurve
from pricing.curves import VolatilityCurve
from pricing.models.gaussian import BlackScholes
from pricing.numerics.arrays import Floats

_MOST_PILLARS = 1000
# Some engines decline a stretch with no variance, so each keeps this share of the highest.
_LEAST_SHARE = 4 * PAUSE


class CurveFit:
    """One volatility, or a curve if the quotes have several maturities."""

    takes_cash = False
    scales = True

    def __init__(self, fixed: float | None) -> None:
        self._fixed = fixed
        self._isotonic = scipy.optimize.isotonic_regression  # loads now, before the clock starts
        self._variances = ForwardCurve.flat(0.0)

    def run(self, targets: Targets, budget: Budget, afresh: bool) -> Fitted:
        chain, volatilities, weights = targets
        terms, times = chain.terms(_MOST_PILLARS)
        totals = np.bincount(terms, weights)
        means = (np.bincount(terms, weights * volatilities) / totals).clip(1e-8, MAX_VOLATILITY)
        if self._fixed is not None or times.size == 1:
            level = float(means[0]) if self._fixed is None else self._fixed
            self._variances = ForwardCurve.flat(level**2)
            return Fitted(BlackScholes(type="black_scholes", volatility=level), [])
        deviations = self._isotonic(means * np.sqrt(times), weights=totals / times).x
        lengths = np.diff(times, prepend=0.0)
        rates = np.diff(deviations**2, prepend=0.0) / lengths
        least = _LEAST_SHARE * rates.max()
        warnings = []
        if pooled := ", ".join(f"{time:.4g}" for time in times[rates < least][:8]):
            message = (
                f"The forward volatility is on its lower bound, about 0, before {pooled} years: "
                "the quotes' total variance falls there."
            )
            warnings.append(Notice(code="parameter_on_bound", message=message))
        rates = rates.clip(least, MAX_VOLATILITY**2 * (1 - 1e-9))
        self._variances = ForwardCurve(times - lengths, rates)
        levels = np.sqrt((rates * lengths).cumsum() / times)
        curve = VolatilityCurve(times=tuple(times.tolist()), volatilities=tuple(levels.tolist()))
        return Fitted(BlackScholes(type="black_scholes", volatility_curve=curve), warnings)

    def twins(self, chain: Chain) -> tuple[Floats, Floats]:
        variances = self._variances.total(chain.maturities) / chain.maturities
        return np.sqrt(variances), np.zeros(len(chain))
