"""Topic names, and the claims by which daemons share out resources."""

import re
from fnmatch import fnmatchcase
from functools import cache

REQUEST_KINDS = ("submit", "cancel", "report", "query", "control")
ANSWER_KINDS = ("decision", "rank", "certificate", "reply", "error")
OUTGOING_KINDS = (*ANSWER_KINDS, "event", "schedule")
DAEMONS = "_daemon"

NAME_RULE = "1 to 64 letters, digits, '_' or '-', starting with a letter or digit"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_CLAIM = re.compile(r"[A-Za-z0-9_*-]{1,64}")


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def is_claim(text: str) -> bool:
    """A resource's name, or a pattern in which `*` stands for any text."""
    return _CLAIM.fullmatch(text) is not None if "*" in text else is_name(text)


def split(prefix: str, topic: str) -> tuple[str, str] | None:
    """The two levels under `prefix`: a resource and a kind, or `DAEMONS` and a name."""
    if not topic.startswith(prefix + "/"):
        return None
    levels = topic[len(prefix) + 1 :].split("/")
    return (levels[0], levels[1]) if len(levels) == 2 else None


def request_filters(prefix: str, claims: list[str]) -> list[str]:
    """The narrowest subscriptions that bring every request for `claims`."""
    resources = ["+"] if any("*" in claim for claim in claims) else dict.fromkeys(claims)
    return [f"{prefix}/{resource}/{kind}" for resource in resources for kind in REQUEST_KINDS]


def is_claimed(claims: list[str], resource: str) -> bool:
    return resource != DAEMONS and any(_matches(claim, resource) for claim in claims)


def overlap(first: str, second: str) -> bool:
    """Whether some name matches both claims."""

    @cache
    def from_here(i: int, j: int) -> bool:
        a, b = first[i : i + 1], second[j : j + 1]
        if "*" in (a, b):
            return (bool(a) and from_here(i + 1, j)) or (bool(b) and from_here(i, j + 1))
        return a == b and (not a or from_here(i + 1, j + 1))

    return from_here(0, 0)


def _matches(claim: str, resource: str) -> bool:
    return claim == "*" or (fnmatchcase(resource, claim) if "*" in claim else claim == resource)
