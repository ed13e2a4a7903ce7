"""An Asian option's payoff, in years and currency."""

from typing import NamedTuple

from pricing.numerics.arrays import Floats


class Average(NamedTuple):
    """A call or put on an average A, paid at maturity.

    A is `past_share` of `past_average`, and the rest is the plain mean of the fixings still to come. If it is
    geometric, that holds for the logs. With a strike the payoff is side·(A - strike), and without one it is
    side·(S - A), where S is the final spot; neither is less than zero.
    """

    side: int
    strike: float | None
    is_geometric: bool
    # The fixings from today on, in order, and with equal weights. One at 0 is today's spot, and two may
    # share a time. None is every instant of the `window`.
    times: Floats | None
    window: tuple[float, float]
    past_share: float = 0.0
    past_average: float = 1.0

    def aged(self, years: float) -> "Average":
        """The same option a little later, before its next date. Today's fixing is still the spot."""
        start, end = self.window
        times = None if self.times is None else self.times - years * (self.times > 0)
        return self._replace(
            times=times, window=(start - years * (start > 0), end - years * (end > 0))
        )

    @property
    def is_accruing(self) -> bool:
        """Whether it is continuous, and its window is open."""
        return self.times is None and self.window[0] == 0

    def accrued(self, years: float, spot: float) -> "Average":
        """`aged`, if it is accruing: the time that passes joins the past, at this spot."""
        if years < 0:
            raise ValueError("the spot before today is not known")
        if not years:
            return self
        added = (1 - self.past_share) * years / self.window[1]
        share = self.past_share + added
        if self.is_geometric:
            past = spot * (self.past_average / spot) ** (self.past_share / share)
        else:
            past = (self.past_share * self.past_average + added * spot) / share
        return self.aged(years)._replace(past_share=share, past_average=past)
