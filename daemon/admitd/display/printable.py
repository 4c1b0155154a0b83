"""A user's text, made safe to show."""

_HARMLESS = "\xa0\u202f\u3000\u200c\u200d"  # Spaces, and the joiners that Persian and emoji need.


def printable(text: str) -> str:
    """A user's text with control codes, line breaks and direction overrides spelt out, such as `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _HARMLESS else ascii(c)[1:-1] for c in text)
