"""A sender's mistake, as opposed to ours."""

from typing import Literal

ErrorCode = Literal[
    "answer_too_large",
    "bad_json",
    "bad_request",
    "bad_resource",
    "id_reused",
    "internal",
    "lane_busy",
    "not_reported",
    "not_running",
    "retained",
    "too_large",
    "too_many_resources",
    "unknown_resource",
]


class RefusalError(Exception):
    """Refuses a whole request, which then changes nothing. The text names the field and the cure."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code = code
