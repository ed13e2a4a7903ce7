"""Faults to put into the library, to show that the sweep can fail. Each takes a `setattr`."""

from pricing.core import dates
from pricing.valuation import greeks, planning


def long_year(patch):
    """Every day count has a year of 365 days. It comes before the engines, so they would all agree."""
    patch(dates.Clock, "_year", 365)


def blind_estimate(patch):
    """Every price claims a thousandth of its error estimate."""
    solve = planning.Valuation.solve

    def boastful(*arguments, **keywords):
        solution = solve(*arguments, **keywords)
        solution.errors[0] /= 1000
        return solution

    patch(planning.Valuation, "solve", boastful)


def wrong_rho(patch):
    """Rho is 1% too large."""
    compute = greeks.compute

    def scaled(*arguments):
        found, warnings = compute(*arguments)
        return {
            name: 1.01 * each if name == "rho" and isinstance(each, float) else each
            for name, each in found.items()
        }, warnings

    patch(greeks, "compute", scaled)


FAULTS = {each.__name__: each for each in (long_year, blind_estimate, wrong_rho)}
