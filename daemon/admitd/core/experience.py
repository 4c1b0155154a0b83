"""How long jobs really take, and the margin that this calls for. All times are open time."""

from msgspec import Struct

from admitd.core.events import How

_ONE = 1 << 16


class Lesson(Struct, gc=False):
    """One ending. `work` is as declared, with the overhead; `actual` is None if the job never ran."""

    kind: str | None
    work: int
    expected: int
    actual: int | None
    how: How
    late: bool


class Learned(Struct, frozen=True, array_like=True):
    """The part of an `Experience` that a step changed, or all of it. Stored by position."""

    ratio: int = _ONE


class Experience:
    def __init__(self) -> None:
        self._ratio = _ONE

    @property
    def cautious(self) -> bool:
        return self._ratio > _ONE

    def learn(self, lessons: list[Lesson], confidence: int) -> Learned:
        for lesson in lessons:
            if lesson.how == "finished" and lesson.actual is not None and lesson.work:
                seen = min(max(lesson.actual * _ONE // lesson.work, _ONE), 4 * _ONE)
                self._ratio += (seen - self._ratio) // 16
        return self.whole()

    def apply(self, learned: Learned) -> None:
        self._ratio = learned.ratio

    def whole(self) -> Learned:
        return Learned(self._ratio)

    def expected(self, kind: str | None, work: int) -> int:
        return work * self._ratio // _ONE

    def longest(self, kind: str | None, expected: int) -> int:
        """The most work that is expected to take no longer than this."""
        return expected * _ONE // self._ratio

    def margin(self, lead: int, confidence: int) -> int:
        return lead // 16

    def lead_for(self, usable: int, confidence: int) -> int:
        """A lead that leaves this much beside its margin."""
        return usable + usable // 15 + 1
