"""What to say of a setting that is misspelt, or whose value has the wrong type."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any, Literal, get_args, get_origin

from msgspec.inspect import IntType, type_info


def not_a_setting(given: str, known: Iterable[str]) -> str:
    return f"{given!r} is not a setting{suggestion(given, known)}"


def suggestion(given: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(given, list(known), n=1)
    return f"; did you mean {close[0]}?" if close else "; docs/configuration.md lists them"


def wrong_value(annotation: Any, problem: str) -> str:
    """The choices or the range that the setting takes. Where it has neither, msgspec's `problem`."""
    bare = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    if get_origin(bare) is Literal:
        return "give one of " + ", ".join(f'"{choice}"' for choice in get_args(bare))
    if isinstance(info := type_info(annotation), IntType) and info.ge is not None and info.le is not None:
        return f"give {info.ge:,} to {info.le:,}"
    return problem[0].lower() + problem[1:]
