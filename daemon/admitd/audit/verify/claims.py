"""The ways in which checking a message's claims can end."""

from math import isclose

from admitd.audit.messages import RecordedAnswer
from admitd.audit.recording import Line
from admitd.core.errors import AdmitdError
from admitd.protocol.times import SECOND, from_seconds, seconds
from admitd.protocol.wording import quoted

_EXACT_IN_A_DOUBLE_US = 2**52  # A greater sum of durations is rounded when it is written.


class FalseClaimError(AdmitdError):
    def __init__(self, line: Line, request: str | None, job: str | None, problem: str) -> None:
        names = {"resource": line.resource, "request": request, "job": job}
        where = ", ".join(f"{label} {quoted(name)}" for label, name in names.items() if name is not None)
        super().__init__(f"line {line.number}: {where}: {problem}")
        self.line = line.number
        self.job = job


class OtherRequestError(FalseClaimError):
    """The answer is not about this request, though another may have had the same id."""


class InvalidRequestError(OtherRequestError):
    """This request should have been refused. Perhaps it was, and then sent again with its fault mended."""


class UndeterminedError(Exception):
    """The recording does not say what became of the waiting jobs. The text is for the summary."""


def false(message: RecordedAnswer[object], problem: str, job: str | None = None) -> FalseClaimError:
    return FalseClaimError(message.line, message.id, job, problem)


def misfit(message: RecordedAnswer[object], problem: str, job: str | None = None) -> FalseClaimError:
    return OtherRequestError(message.line, message.id, job, problem)


def invalid(message: RecordedAnswer[object], fault: str) -> FalseClaimError:
    return InvalidRequestError(
        message.line, message.id, None, f"the request should have been refused: {fault}"
    )


def expect(
    message: RecordedAnswer[object], name: str, claimed: object, actual: object, job: str | None = None
) -> None:
    if claimed != actual:
        raise false(message, f"{name} is {_shown(claimed)}, but should be {_shown(actual)}", job)


def expect_time(
    message: RecordedAnswer[object],
    name: str,
    claimed: float | None,
    actual: int | None,
    job: str | None = None,
) -> None:
    """`claimed` is in seconds, as in the message, and `actual` in microseconds."""
    if actual is None:
        expect(message, name, claimed, None, job)
    elif claimed is None or not (claimed == actual / SECOND or is_time(claimed, actual)):
        raise false(message, f"{name} is {_shown(claimed)}, but should be {seconds(actual)}", job)


def is_time(claimed: float, actual: int) -> bool:
    if from_seconds(claimed) == actual:
        return True
    return abs(actual) > _EXACT_IN_A_DOUBLE_US and isclose(claimed, actual / SECOND, rel_tol=1e-15)


def _shown(value: object) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "none" if value is None else str(value)
