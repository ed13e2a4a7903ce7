"""Fitting options that are not plain: Americans, Bermudans, and any with cash dividends.

Their twins are fitted first. The engines then price the real options under that model, which shows each
one's gap: its implied volatility less its twin's. The twins are fitted again to the quotes less the gaps,
until the gaps stand still. They move far less than the model does, so that takes about three rounds.
Early rounds price a few strikes of each series, and the last prices them all.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from pricing.calibration import engines
from pricing.calibration.fit import Fit, Fitted, Targets
from pricing.calibration.screening import Quotes
from pricing.core.budget import Budget, Limits, OutOfTimeError
from pricing.core.fields import MAX_SPOTS
from pricing.errors import PricingError
from pricing.numerics.arrays import Flags, Floats, Integers

Progress = Callable[[str], object]

# What is asked of a price, in volatility: in the first round, and after. Estimates are cautious.
_FIRST_ACCURACY, _ACCURACY = 1e-3, 1.5e-4
_FINEST = 1e-7  # of the spot
_FIRST_STRIKES, _STRIKES = 3, 6
_MOST_ROUNDS = 8
# The gaps stand still if none moves by more than this, and these shares of the fit's error and of its own.
_STILL, _OF_RMSE, _OF_ERROR = 4e-5, 0.03, 0.25
# A volatility less sure than this says nothing of its gap.
VAGUE = 3e-3


class Repriced:
    """A model's price and volatility for each option of the chain. They are estimates until checked."""

    def __init__(self, quotes: Quotes, fit: Fit, fitted: Fitted, gaps: Floats) -> None:
        self._quotes = quotes
        self._fit = fit
        self.fitted = fitted
        self.is_late = self.is_still = False
        chain = quotes.chain
        self.twins, self.errors = fit.twins(chain)
        self.volatilities = self.twins + gaps
        self.prices = chain.prices(self.twins)
        self._vegas = chain.vegas(np.where(quotes.used, quotes.volatilities, self.twins))
        sharp = self.errors <= np.maximum(_ACCURACY * self._vegas, _FINEST * quotes.market.spot)
        self._priced = sharp & ~(chain.early | chain.astray) & (fit.takes_cash | ~chain.cash)
        self.checked = self._priced & ~chain.awkward
        moves = self._vegas * (self.volatilities - quotes.volatilities)
        estimated = chain.awkward & ~self._priced
        self.prices[estimated] = np.maximum(quotes.prices + moves, chain.floors)[estimated]

    @property
    def doubts(self) -> Floats:
        """How far each volatility may be off."""
        return self.errors / np.maximum(self._vegas, 1e-300)

    @property
    def rmse(self) -> float:
        quotes = self._quotes
        misses = (self.volatilities - quotes.volatilities)[quotes.used]
        return float(np.sqrt(np.average(misses**2, weights=quotes.weights[quotes.used])))

    def _shares_a_walk(self, members: Integers) -> bool:
        chain = self._quotes.chain
        is_plain = self._fit.scales and not chain.cash[members[0]]
        return bool(is_plain and chain.early[members[0]] and 1 < members.size <= MAX_SPOTS)

    def sample(self, strikes: int) -> Flags:
        """So many of the used options in each series."""
        chosen = np.zeros(len(self._quotes.chain), bool)
        pending = self._quotes.used & ~self.checked
        for members in self._quotes.chain.by_series():
            own = members[pending[members]]
            chosen[
                own[np.linspace(0, own.size - 1, min(strikes, own.size)).round().astype(int)]
            ] = True
            if self._shares_a_walk(own if own.size else members) and strikes > _FIRST_STRIKES:
                chosen[own] = True
        return chosen

    def _invert(self, index: int, limits: Limits) -> float:
        quotes = self._quotes
        if not quotes.chain.awkward[index]:
            twin = quotes.chain.take(np.array([index]))
            return float(twin.volatilities(self.prices[index : index + 1])[0])
        try:
            return quotes.inverse(index).volatility(self.prices[index], limits)
        except PricingError as error:
            if error.code != "invalid_request":
                raise
        # The model leaves no time value, and the highest volatility that does so stands for all.
        least = quotes.inverse(index).price(0.0, limits) + 10 * _FINEST * quotes.market.spot
        return quotes.inverse(index).volatility(max(least, self.prices[index]), limits)

    def _price(self, members: Integers, accuracy: float, limits: Limits) -> None:
        market, model = self._quotes.market, self.fitted.model
        contracts = [self._quotes.contracts[index] for index in members.tolist()]
        vega = float(np.quantile(self._vegas[members], 0.25))
        tolerance = max(accuracy * vega, _FINEST * market.spot * accuracy / _ACCURACY)
        if members.size > 1:
            found = engines.ladder(market, model, contracts, tolerance, limits)
            self.prices[members], self.errors[members] = found
        else:
            own = engines.price(market, model, contracts[0], tolerance, limits)
            self.prices[members], self.errors[members] = own
        self._priced[members] = True

    def check(self, chosen: Flags, accuracy: float, budget: Budget) -> None:
        """Have the engines price these options, as far as time allows."""
        batches = list[Integers]()
        for members in self._quotes.chain.by_series() if (chosen & ~self.checked).any() else ():
            own = members[chosen[members] & ~self.checked[members]]
            batches += [own] if own.size and self._shares_a_walk(own) else list(own[:, None])
        try:
            for done, batch in enumerate(batches):
                budget.require()
                limits = engines.portion(budget, min(4 / (len(batches) - done + 3) ** 0.75, 0.8))
                with contextlib.suppress(PricingError):  # those options stay unchecked
                    if not self._priced[batch].all():
                        self._price(batch, accuracy, limits)
                    for index in batch.tolist():
                        budget.require()
                        self.volatilities[index] = self._invert(index, limits)
                        self.checked[index] = True
        except OutOfTimeError:
            self.is_late = True

    def gaps(self, former: Floats) -> Floats:
        """The gaps that were found, and the rest moved as their neighbours were."""
        chain = self._quotes.chain
        gaps = former.copy()
        known = self.checked & chain.awkward & (self.doubts < VAGUE)
        moves = self.volatilities - self.twins - former
        for members in chain.by_series() if known.any() else ():
            if (own := members[known[members]]).size:
                gaps[members] += np.interp(chain.logs[members], chain.logs[own], moves[own])
        return gaps

    def stands_at(self, gaps: Floats) -> bool:
        """Whether the gaps that were found are these."""
        allowed = _STILL + _OF_RMSE * self.rmse + _OF_ERROR * self.doubts
        return bool((np.abs(self.gaps(gaps) - gaps) <= allowed)[self._quotes.used].all())


def fit_and_reprice(quotes: Quotes, fit: Fit, budget: Budget, progress: Progress) -> Repriced:
    """The fit, with every quote priced under it if time allows."""
    used = quotes.used
    chain = quotes.chain.take(used)
    weights = np.maximum(quotes.weights[used] / quotes.weights[used].max(), 1e-100)
    weights /= weights.mean()
    rounds = _MOST_ROUNDS if chain.awkward.any() else 1
    gaps = np.zeros(used.size)
    whole: Repriced | None = None  # the last round that priced every quote
    for turn in range(rounds):
        progress(f"Fitting, round {turn + 1}" if turn else "Fitting")
        wanted = np.maximum(quotes.volatilities - gaps, quotes.volatilities / 4)[used]
        share = Budget(engines.portion(budget, 0.85 if rounds == 1 else 0.4))
        fitted = fit.run(Targets(chain, wanted, weights), share, afresh=turn < 2)
        latest = Repriced(quotes, fit, fitted, gaps)
        progress(f"Pricing the quotes, round {turn + 1}" if turn else "Pricing the quotes")
        pending = used & ~latest.checked
        is_rough = turn == 0 and rounds > 1
        chosen = pending if whole else latest.sample(_FIRST_STRIKES if is_rough else _STRIKES)
        before = budget.share(1).seconds
        latest.check(chosen, _FIRST_ACCURACY if is_rough else _ACCURACY, budget)
        left = budget.share(1).seconds
        round_seconds = (before - left) * pending.sum() / max(chosen.sum(), 1)
        # With no time for another round, it is better to price the rest under this model.
        is_hurried = round_seconds - (before - left) < left < 1.2 * round_seconds
        if is_hurried or turn == rounds - 1 or (turn and latest.stands_at(gaps)):
            latest.check(pending & ~chosen, _ACCURACY, budget)
            chosen = pending
        if latest.is_late:
            break
        if (chosen == pending).all():
            whole = latest
            latest.is_still = rounds == 1 or (not is_rough and latest.stands_at(gaps))
            latest.is_late = not latest.is_still and budget.share(1).seconds < round_seconds
            if latest.is_still or latest.is_late:
                break
        gaps = latest.gaps(gaps)
    if whole is not None and whole is not latest:
        latest, whole.is_late = whole, True
    if not latest.is_late:
        latest.check(~used, _ACCURACY, budget.share(2))
        latest.is_late = False
    return latest
