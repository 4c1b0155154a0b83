"""A message as a set of claims, and the ways in which checking one can end."""

from math import isclose

from msgspec import Struct, field

from admitd.core.errors import AdmitdError
from admitd.protocol.errors import quoted
from admitd.protocol.times import SECOND, from_seconds, seconds

_EXACT_IN_A_DOUBLE = 2**52  # Microseconds. A greater sum of durations is rounded when it is written.


class FalseClaimError(AdmitdError):
    def __init__(self, line: int, resource: str, request: str | None, job: str | None, problem: str) -> None:
        names = {"resource": resource, "request": request, "job": job}
        where = ", ".join(f"{label} {quoted(name)}" for label, name in names.items() if name is not None)
        super().__init__(f"line {line}: {where}: {problem}")
        self.line = line
        self.job = job


class OtherRequestError(FalseClaimError):
    """The answer is not about this request, though another may have had the same id."""


class UndeterminedError(Exception):
    """The recording does not say what became of the waiting jobs. The text is for the summary."""


class Claims(Struct, kw_only=True, gc=False):
    v: int
    resource: str
    id: str | None = None
    line: int = field(default=0, name="")

    def false(self, problem: str, job: str | None = None) -> FalseClaimError:
        return FalseClaimError(self.line, self.resource, self.id, job, problem)

    def misfit(self, problem: str, job: str | None = None) -> FalseClaimError:
        return OtherRequestError(self.line, self.resource, self.id, job, problem)

    def expect(self, name: str, claimed: object, actual: object, job: str | None = None) -> None:
        if claimed != actual:
            raise self.false(f"{name} is {_shown(claimed)}, but should be {_shown(actual)}", job)

    def expect_time(
        self, name: str, claimed: float | None, actual: int | None, job: str | None = None
    ) -> None:
        """`claimed` is in seconds, as in the message, and `actual` in microseconds."""
        if actual is None:
            self.expect(name, claimed, None, job)
        elif claimed is None or not is_time(claimed, actual):
            raise self.false(f"{name} is {_shown(claimed)}, but should be {seconds(actual)}", job)


def is_time(claimed: float, actual: int) -> bool:
    if claimed == actual / SECOND or from_seconds(claimed) == actual:
        return True
    return abs(actual) > _EXACT_IN_A_DOUBLE and isclose(claimed, actual / SECOND, rel_tol=1e-15)


def _shown(value: object) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "none" if value is None else str(value)
