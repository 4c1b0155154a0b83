"""Why a resource's jobs are held up. static/sentences.js has the words for each."""

from collections.abc import Iterator
from typing import Any

from admitd.web.read_model import ResourceView, Summary

_NOTABLE_OVERRUN = 2  # Times the plan. A smaller one is told only if it makes a promise late.


def blockers(resource: ResourceView, summary: Summary) -> list[dict[str, Any]]:
    found = [*_overrun(resource), *_standstill(resource, summary)]
    if summary.slack is not None and summary.slack < 0 and all(each["type"] == "closure" for each in found):
        found.append({"type": "backlog", "behind": -summary.slack})
    return found


def _overrun(resource: ResourceView) -> Iterator[dict[str, Any]]:
    """The job that is furthest past its plan."""
    overruns = [
        run
        for run in resource.progress()
        if run.taken > run.planned * (1 if run.makes_late else _NOTABLE_OVERRUN)
    ]
    if overruns:
        worst = max(overruns, key=lambda run: (run.taken - run.planned, run.lane))
        figures = {"planned": worst.declared, "taken": worst.taken, "others": len(overruns) - 1}
        yield {"type": "overrun", "job": worst.job, "worker": worst.worker, **figures}


def _standstill(resource: ResourceView, summary: Summary) -> Iterator[dict[str, Any]]:
    if summary.paused:
        yield {"type": "pause", "until": resource.end_of_pause()}
    if (opens := resource.next_open()) > resource.now:
        yield {"type": "closure", "until": opens}
    if summary.unattended:
        refuses, machine = resource.refuses_for_want_of_a_worker(), resource.machine_in_need()
        yield {"type": "absence", "waiting": summary.waiting, "refuses": refuses, "machine": machine}
    elif summary.vacant_lanes:
        figures = {"vacant": summary.vacant_lanes, "lanes": resource.lane_count}
        yield {"type": "vacancy", **figures, "machine": resource.machine_in_need()}
    if summary.failing:
        yield {"type": "failures", "count": summary.failing, "detail": None}  # The store has the detail.
