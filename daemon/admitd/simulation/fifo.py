"""The baseline: one queue that takes every job, and runs it in order of arrival, late or not."""

import heapq
from collections.abc import Sequence

from admitd.core.calendar import calendar_of
from admitd.core.settings import Settings
from admitd.simulation.traffic import Arrival, Score


def through_fifo(traffic: Sequence[Arrival], settings: Settings, handover: int = 0) -> Score:
    """`traffic` is in order of arrival. Of the settings, only the lanes and the hours count."""
    calendar, score = calendar_of(settings.hours), Score()
    free_at = [calendar.open_time(0)] * settings.lanes
    for job in traffic:
        score.note_offered(job.job, True)
        run_time, stopped = job.run_time(handover)
        finish = max(free_at[0], calendar.open_time(job.at)) + run_time
        heapq.heapreplace(free_at, finish)
        if stopped:
            score.stopped += 1
        elif max(job.at, calendar.reaches(finish)) > job.deadline:
            score.late += 1
        else:
            score.note_on_time(job.job)
    return score
