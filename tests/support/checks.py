"""The promises that every result makes."""

import pricing


def codes(result):
    return {warning.code for warning in result.diagnostics.warnings}


def estimate(*results):
    return sum(result.diagnostics.error_estimate for result in results)


def assert_keeps_promise(request, price, delta=None, gamma=None, *, within=0.0, must_converge=True):
    """Price the request and hold it to a reference that is good to `within`."""
    result = pricing.price(request)
    report, spot = result.diagnostics, request["market"]["spot"]
    assert abs(result.price - price) <= report.error_estimate + within
    assert report.converged == (report.error_estimate <= report.tolerance)
    assert report.converged != ("not_converged" in codes(result))
    if must_converge:
        assert not codes(result) & {"not_converged", "greeks_inaccurate"}
    if delta is not None and "greeks_inaccurate" not in codes(result):
        assert abs(result.delta - delta) <= 1e3 * (report.tolerance + within) / spot
        assert abs(result.gamma - gamma) <= 1e5 * (report.tolerance + within) / spot**2
    return result


def refusal(request):
    """The code and the named fields of a request's error."""
    try:
        pricing.price(request)
    except pricing.PricingError as error:
        return error.code, [fault.field for fault in error.errors]
    raise AssertionError("the request was priced")
