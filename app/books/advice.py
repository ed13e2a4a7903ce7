"""What to tell someone whose file has headers of its own: the flags that would map them.

A guess is only ever shown. It is never acted on.
"""

import re
from collections.abc import Collection, Sequence

from app.books.columns import squeezed

Needs = Sequence[tuple[str, ...]]  # a trade needs one field of each
NEEDS_OF_QUOTE: Needs = (("spot",), ("rate", "rate_curve"), ("maturity", "expiry_date"))

_USUAL_NAMES = {
    "id": "symbol|(?:contract|option)(?:symbol|name)|trade(?:id|ref)?|ref|isin",
    "spot": "s|spot(?:price|px)|(?:underlying|und|stock)(?:price|px|last|level)",
    "rate": "r|interest(?:rate)?|riskfree(?:rate)?",
    "valuation_date": "(?:quote|pricing|asof|value)date|asof",
    "expiry_date": "exp(?:iry|iration|ires)?(?:date)?|maturitydate",
    "maturity": "t|tenor|years|timeto(?:expiry|maturity)",
    "option_type": "type|right|cp|pc|callput|putcall|opttype",
    "contract": "(?:exercise)?style|product",
    "strike": "k|strike(?:price|px)|exerciseprice",
    "volatility": "iv|vol|imp(?:lied)?vol(?:atility)?",
    "bid": "bid(?:price|px)",
    "ask": "(?:ask|offer)(?:price|px)|offer",
    "price": "mid(?:price)?|mark|premium",
}
_EXAMPLES = {
    "contract": "american",
    "model": "black_scholes",
    "valuation_date": "YYYY-MM-DD",
}
_MOST_SHOWN = 40


def listed(headings: Sequence[str]) -> str:
    """The headers, for a message."""
    names = [repr(each.strip()[:60]) for each in headings if each.strip()]
    return ", ".join(names[:_MOST_SHOWN] + ["..."] * (len(names) > _MOST_SHOWN)) or "none"


def guesses(own: Sequence[str], present: Collection[str]) -> dict[str, str]:
    """For each field that is absent, the first header that usually means it."""
    words = [(squeezed(re.split(r"[(\[]", each[:100])[0]), each.strip()) for each in own[:500]]
    return {
        field: heading
        for word, heading in reversed(words)
        for field, names in _USUAL_NAMES.items()
        if field not in present and re.fullmatch(names, word)
    }


def missing(needs: Needs, present: Collection[str]) -> list[str]:
    """The first field of each need that is not met."""
    dated = [("valuation_date",)] if "expiry_date" in present and "maturity" not in present else []
    return [need[0] for need in (*needs, *dated) if not any(name in present for name in need)]


def flags(
    headings: Sequence[str], own: Sequence[str], present: Collection[str], needs: Needs
) -> str:
    """The headers that were found, and flags that would make trades of their rows."""
    guessed = guesses(own, present)
    words = [f'--column "{heading}={field}"' for field, heading in reversed(guessed.items())]
    absent = missing(needs, {*present, *guessed})
    if "model" in absent and "volatility" not in {*present, *guessed}:
        absent.append("volatility")
    words += [f"--set {field}={_EXAMPLES.get(field, 'NUMBER')}" for field in absent]
    return (
        f"The headers found are {listed(headings)}. "
        'Map a header with --column "HEADER=field", and fill a field on every row with '
        "--set field=VALUE (over HTTP, column= and set=)."
    ) + (f" Here, perhaps: {' '.join(words)}" if words else "")
