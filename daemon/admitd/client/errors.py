"""How a call can fail. Only for `run` is a rejected or a failed job an error."""

from admitd.core.errors import AdmitdError, InputError
from admitd.protocol.answers import Ended, Rejection
from admitd.protocol.wording import quoted


class RefusedError(InputError, ValueError):
    """The request was refused whole and changed nothing. `code` is one of the protocol's error codes."""

    def __init__(self, message: str, code: str = "bad_request") -> None:
        super().__init__(message)
        self.code = code


class NoAnswerError(AdmitdError, TimeoutError):
    """No answer came in time. The request may yet be run: send it again with `request_id` to find out."""

    def __init__(self, message: str, request_id: str | None = None) -> None:
        super().__init__(message)
        self.request_id = request_id


class AnswerTooLargeError(NoAnswerError):
    """The request was run, but the broker would not carry its answer."""


class RejectedError(AdmitdError):
    """The job was not accepted. `rejection` has the reason, and any counter-offer."""

    def __init__(self, rejection: Rejection) -> None:
        super().__init__(rejection)
        self.rejection = rejection

    def __str__(self) -> str:
        return f"job {quoted(self.rejection.id)} was rejected: {self.rejection.reason}"


class JobFailedError(AdmitdError):
    """The job was accepted, and then failed, was cancelled or was shed. `ended` says which, and why."""

    def __init__(self, job: str, ended: Ended) -> None:
        super().__init__(job, ended)
        self.ended = ended

    def __str__(self) -> str:
        how = "failed" if self.ended.how == "failed" else f"was {self.ended.how}"
        return f"job {quoted(self.args[0])} {how}: {self.ended.detail or ''}".removesuffix(": ")
