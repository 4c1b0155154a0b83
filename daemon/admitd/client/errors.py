"""How a request can fail. A rejected job is no failure: it is in the decision."""

from admitd.core.errors import AdmitdError, InputError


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
