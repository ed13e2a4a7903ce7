"""Columns of the user's own that look like an input to a price."""

import re
import unicodedata

# Each of these is a market input, or a level, as any word of a heading.
_WORD = re.compile(
    r"div(?:s|i|y|yld|yield|rate|amt)?|dvd|(?:ex)?dividend\w*|exdiv|\w*yields?|yld|payout"
    r"|borrow\w*|repo|carry|lending|lease|storage|convenience|funding|financing"
    r"|rates?|(?:foreign|domestic|interest|repo|zero|discount|fx)rate|riskfree\w*|free"
    r"|foreign|domestic|r[fd]|rfr|r(?:for|dom)|ir|interest|discount|df|curve"
    r"|sofr|libor|euribor|estr|sonia|ois"
    r"|vols?|volatilit(?:y|ies)|iv|ivol|(?:imp|implied|atm)vol\w*|skew|smile|variance"
    r"|forward|fwd|spot|quanto|corr|correlation|barrier"
)
# These are only as a whole heading.
_WHOLE = re.compile(r"[qrb]|(?:underlying|und|stock|futures?)(?:price|px|level)")
_OTHER_MEANINGS = re.compile(r"openinterest|(?:commission|tax|fee)rate|freetext")


def looks_like_input(heading: str) -> bool:
    """Whether someone might expect this column to move the price."""
    text = unicodedata.normalize("NFKC", heading[:100])
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)]
    without_unit = re.sub(r"[(\[].*|[^a-z]", "", text.lower())
    if _OTHER_MEANINGS.search(without_unit):
        return False
    return bool(_WHOLE.fullmatch(without_unit)) or any(map(_WORD.fullmatch, words))
