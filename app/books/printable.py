"""A user's text, made safe to show."""


def printable(text: str) -> str:
    """The text with `?` for each escape or other code that a terminal might act on."""
    return "".join(each if each.isprintable() else "?" for each in text)
