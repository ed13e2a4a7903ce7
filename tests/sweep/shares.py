"""How often the sweep draws each kind."""

import functools

from tests.sweep.kinds import all_kinds

# These draw any trade, and their even seeds are ordinary markets. They measure how often `auto` converges.
GENERAL = "sheets_on_dates", "continuous_sheets", "engines_against_one_another"
# About how many draws in 100,000. A kind that takes longer is drawn less.
_USUAL = 40
_DRAWS = {
    75_000: "sheets_on_dates",
    3_000: "continuous_sheets",
    1_500: "engines_against_one_another american_estimate correlated_baskets correlated_spread",
    600: """
        american_on_a_changed_clock american_with_a_vanishing_dividend asians_on_few_fixings
        averages_under_a_still_variance bond_basis bond_basis_basket cash_dividends_on_the_mesh
        cash_dividends_on_the_mesh_at_the_edges european_with_dividends greeks_before_an_ex_date
        implied_europeans kou_on_the_mesh kou_on_the_mesh_down_to_rounding settled_european
        settled_early_payment tiny_volatility
    """,
    150: """
        a_moving_variance_on_two_dates american_slopes american_with_dividends asians_on_their_last_fixing
        collocation_on_states_and_regions elements_under_black_scholes
        elements_under_uncorrelated_heston floors_against_quadrature geometric_asians
        greeks_beside_the_boundary greeks_near_the_yield greeks_near_zero_rate
        greeks_of_averages_and_notes greeks_of_closed_forms implied_americans slopes_of_closed_forms
        states_on_the_mesh windows_against_quadrature worst_of_one_date
    """,
    8: """
        american_extremum_of_three asians_on_many_fixings basket_far_tail bermudan_spread_no_strike
        bermudan_spread_with_jumps collocation_against_the_grid elements_under_stochastic_volatility
        american_tangents_with_jumps levy_americans notes_with_a_smile term_sheets_by_two_engines
        worst_of_grids slopes_of_a_moving_variance
    """,
    # A calibration's promise is about the fit, and is no error estimate.
    0: "calibrated_europeans calibrated_single_shares",
}


@functools.cache
def shares():
    draws = dict.fromkeys(all_kinds(), _USUAL)
    draws |= {name: count for count, names in _DRAWS.items() for name in names.split()}
    return {name: count / sum(draws.values()) for name, count in draws.items()}
