"""What was checked, what could not be, and how many promises were kept."""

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
_BROKEN = {"finished": "finished late", "overdue": "still open after their deadline"}
_ENDED_BY_THE_DAEMON = ("time_limit", "its worker was lost")  # How the detail of such a failure begins.


class Summary(Struct):
    checked: Counter[str] = field(default_factory=Counter)
    unchecked: dict[str, tuple[int, int]] = {}  # How often, and the first line.
    outcomes: dict[float, Counter[str]] = {}  # By the share that should be kept: `confidence`, or else all.

    def count_outcome(self, confidence: float | None, how: str, detail: str | None, late: bool) -> None:
        """A job that is cancelled in time, or that its worker fails in time, is neither kept nor broken."""
        outcomes = self.outcomes.setdefault(confidence or 1, Counter())
        if late or how == "shed" or (how == "failed" and (detail or "").startswith(_ENDED_BY_THE_DAEMON)):
            outcomes[_BROKEN.get(how, how)] += 1
        elif how == "finished":
            outcomes["kept"] += 1

    def note(self, what: str, line: int, count: int = 1) -> None:
        if count:
            so_far, first = self.unchecked.get(what, (0, line))
            self.unchecked[what] = so_far + count, min(first, line)

    def __str__(self) -> str:
        checked = [(self.checked[subject], subject) for subject in _SUBJECTS if self.checked[subject]]
        notes = sorted(self.unchecked.items(), key=lambda note: note[1][1])
        unchecked = [(count, f"{what} (first on line {line})") for what, (count, line) in notes]
        width = max((len(f"{count:,}") for count, _ in checked + unchecked), default=0)
        shares = [_share(target, counts) for target, counts in sorted(self.outcomes.items()) if counts]
        lines = [f"Target missed. {text}" for is_met, text in shares if not is_met]
        lines += ["No false claim. Checked:" if checked else "Nothing could be checked."]
        lines += [f"  {count:>{width},}  {text}" for count, text in checked]
        lines += [text for is_met, text in shares if is_met]
        if unchecked:
            lines += ["Not checked:", *(f"  {count:>{width},}  {text}" for count, text in unchecked)]
        return "\n".join(lines)


def _share(target: float, outcomes: Counter[str]) -> tuple[bool, str]:
    """Whether the target is met, and the figures. The share is rounded down, so that 100% means all."""
    kept, total = outcomes["kept"], outcomes.total()
    percent = kept * 1000 // total / 10
    text = f"Promises kept: {kept:,} of {total:,} ({percent:g}%), against a target of {target * 100:g}%."
    broken = ", ".join(f"{count:,} {how}" for how, count in outcomes.most_common() if how != "kept")
    return kept / total >= target, f"{text} Broken: {broken}." if broken else text
