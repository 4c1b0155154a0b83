"""When each resource next needs attention."""

from sortedcontainers import SortedList


class Timetable:
    """At most one time for each name."""

    def __init__(self) -> None:
        self._times: dict[str, int] = {}
        self._in_order: SortedList[tuple[int, str]] = SortedList()

    def __contains__(self, name: str) -> bool:
        return name in self._times

    def set(self, name: str, time: int | None) -> None:
        old = self._times.get(name)
        if time == old:
            return
        if old is not None:
            self._in_order.remove((self._times.pop(name), name))
        if time is not None:
            self._times[name] = time
            self._in_order.add((time, name))

    def earliest(self) -> int | None:
        return self._in_order[0][0] if self._times else None

    def pop_due(self, now: int, most: int) -> list[str]:
        names: list[str] = []
        while self._times and len(names) < most and self._in_order[0][0] <= now:
            names.append(self._in_order.pop(0)[1])
            del self._times[names[-1]]
        return names
