"""Comparing a claim with the truth, and the errors that result."""

from math import ceil, isclose, ulp

from admitd.audit.messages import RecordedAnswer
from admitd.audit.recording import Line
from admitd.core.errors import AdmitdError
from admitd.protocol.times import SECOND, from_seconds, parse_instant, seconds
from admitd.protocol.wording import quoted

Message = RecordedAnswer[object]

_EXACT_IN_A_DOUBLE_US = 2**52  # A greater sum of durations is rounded when it is written.


class FalseClaimError(AdmitdError):
    def __init__(self, source: Message | Line, problem: str, job: str | None = None) -> None:
        line, request = (source, None) if isinstance(source, Line) else (source.line, source.id)
        names = {"resource": line.resource, "request": request, "job": job}
        where = ", ".join(f"{label} {quoted(name)}" for label, name in names.items() if name is not None)
        super().__init__(f"line {line.number}: {where}: {problem}")
        self.line, self.job = line.number, job


class OtherRequestError(FalseClaimError):
    """The answer is not about this request, though another may have had the same id."""


class InvalidRequestError(OtherRequestError):
    """This request should have been refused. Perhaps it was, and was then corrected and sent again."""


class MissingEventError(FalseClaimError):
    """An invariant does not hold after the step's events. The recorder may have missed some of them."""


class UndeterminedError(Exception):
    """The recording does not say what became of the waiting jobs. The text is for the summary."""


def expect(message: Message, name: str, claimed: object, actual: object, job: str | None = None) -> None:
    if claimed != actual:
        raise FalseClaimError(message, f"{name} is {_shown(claimed)}, but should be {_shown(actual)}", job)


def expect_time(
    message: Message, name: str, claimed: float | None, actual: int | None, job: str | None = None
) -> None:
    """`claimed` is in seconds, as in the message, and `actual` in microseconds."""
    if claimed is None or actual is None or not is_time(claimed, actual):
        expect(message, name, claimed, actual and seconds(actual), job)


def is_time(claimed: float, actual: int) -> bool:
    if claimed == actual / SECOND or from_seconds(claimed) == actual:
        return True
    return abs(actual) > _EXACT_IN_A_DOUBLE_US and isclose(claimed, actual / SECOND, rel_tol=1e-15)


def rounding_error(time: int) -> int:
    """By how many microseconds a time that was read from a message may differ from the one that was meant."""
    return ceil(ulp(time / SECOND) * SECOND) if abs(time) > _EXACT_IN_A_DOUBLE_US else 0


def _shown(value: object) -> str:
    if isinstance(value, str):
        return quoted(value)
    return "none" if value is None else str(value).removesuffix(".0")


def instant(lead: Message, name: str, given: float | str | None) -> int | None:
    try:
        return None if given is None else parse_instant(given, wall_clock=False)
    except ValueError as error:
        raise InvalidRequestError(lead, f"the request should have been refused: {name}: {error}") from None
