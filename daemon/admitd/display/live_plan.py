"""A daemon's plan as CSV, for a spreadsheet."""

import csv
import io

from admitd.display.export import spreadsheet_text
from admitd.display.notation import Notation
from admitd.protocol.answers import PlannedJob, Schedule
from admitd.protocol.times import from_seconds, seconds

_ALWAYS = ("id", "state", "duration", "deadline", "start", "finish", "late_by")


def as_csv(schedule: Schedule, notation: Notation) -> str:
    """Running jobs, then waiting ones. Lengths are seconds; times are seconds or RFC 3339."""

    def time(value: float | None) -> float | str | None:
        if value is None:
            return None
        moment = notation.moment(value)
        return moment.isoformat() if moment else seconds(from_seconds(value))

    def cells(job: PlannedJob, state: str) -> dict[str, object]:
        finish = max(job.finish, schedule.at)
        return {
            "id": spreadsheet_text(job.id),
            "state": state,
            "duration": seconds(from_seconds(job.duration)),
            "deadline": time(job.deadline),
            "start": time(job.start),
            "finish": time(finish),
            "late_by": seconds(max(0, from_seconds(finish) - from_seconds(job.deadline))),
            "lane": job.lane,
            "machine": job.machine and spreadsheet_text(job.machine),
            "not_before": time(job.not_before),
            "after": spreadsheet_text(",".join(job.after)) or None,
        }

    runs = schedule.runs or ([schedule.running] if schedule.running else [])
    rows = [*(cells(job, "running") for job in runs), *(cells(job, "waiting") for job in schedule.jobs)]
    used = (title for title in rows[0] if any(row[title] is not None for row in rows)) if rows else _ALWAYS
    text = io.StringIO()
    # Quoted text stays in one cell even where a spreadsheet splits at semicolons.
    writer = csv.DictWriter(
        text, list(used), extrasaction="ignore", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    text.write(",".join(writer.fieldnames) + "\n")
    writer.writerows(rows)
    return text.getvalue()
