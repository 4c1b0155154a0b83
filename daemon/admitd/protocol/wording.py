"""Small pieces of the sentences that errors, notes and displays are made of."""


def quoted(text: str) -> str:
    """A sender's text, made short and printable enough to repeat in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
