"""Black-Scholes Europeans and digitals on one asset, by quadrature over the spot on each ex-date.

With no cash dividend there is nothing to integrate, and the price is the closed form.
The method is in `methods/ex_dates`.
"""

from pricing.core.contract import Feature
from pricing.core.problem import Engine, warmer
from pricing.core.process import Family
from pricing.core.term_structures import Term
from pricing.methods import ex_dates

ENGINE = Engine(
    name="quadrature",
    supports={Family.DIFFUSION: (frozenset[Feature](),)},
    settings=frozenset(),
    plan=ex_dates.plan,
    warm=warmer(ex_dates.plan, dividend=0.01),
    declines=ex_dates.declines,
    honours=frozenset(Term),
    ladders=True,
)
