"""What goes into one commit, and what comes of it."""

from msgspec import Struct

from admitd.engine.step import Effect


class Incoming(Struct, gc=False):
    resource: str
    kind: str
    payload: bytes
    retained: bool = False
    broke_the_engine: bool = False


class Turn(Struct):
    """The effects of a group of requests, one for each, and of the timers, under one commit.

    Once a request is deferred, so are the later ones of its resource.
    """

    effects: list[Effect]
    ticks: list[Effect]
    deciding: list[int]  # Microseconds for each request.
    committing: int | None
