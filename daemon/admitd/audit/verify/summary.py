"""What was checked, and what could not be."""

from collections import Counter

from msgspec import Struct, field

_SUBJECTS = (
    "resources",
    "decisions",
    "decisions proved optimal",
    "decisions proved job by job",
    "dry runs",
    "promises",
    "rejections",
    "certificates",
    "ranks",
    "cancels, reports and controls",
    "events",
    "schedules and queries",
    "states",
    "repeated messages",
)


class Summary(Struct):
    checked: Counter[str] = field(default_factory=Counter)
    unchecked: dict[str, tuple[int, int]] = {}  # How often, and the first line.

    def note(self, what: str, line: int, count: int = 1) -> None:
        if count:
            so_far, first = self.unchecked.get(what, (0, line))
            self.unchecked[what] = so_far + count, min(first, line)

    def __str__(self) -> str:
        checked = [(self.checked[subject], subject) for subject in _SUBJECTS if self.checked[subject]]
        notes = sorted(self.unchecked.items(), key=lambda note: note[1][1])
        unchecked = [(count, f"{what} (first on line {line})") for what, (count, line) in notes]
        width = max((len(f"{count:,}") for count, _ in checked + unchecked), default=0)
        lines = ["No false claim. Checked:" if checked else "Nothing could be checked."]
        lines += [f"  {count:>{width},}  {text}" for count, text in checked]
        if unchecked:
            lines += ["Not checked:", *(f"  {count:>{width},}  {text}" for count, text in unchecked)]
        return "\n".join(lines)
