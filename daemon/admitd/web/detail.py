"""What the status page shows of the selected resource, in microseconds."""

from collections.abc import Mapping
from typing import Any

from admitd.service.activity import Tally
from admitd.web import charts
from admitd.web.hindrances import hindrances
from admitd.web.outlook import LateJobs, Outlook
from admitd.web.survey import Reading, most_biased

_WORKERS_LISTED = 32


def detail(
    outlook: Outlook,
    reading: Reading,
    tally: Tally,
    heard: Mapping[str, int],
    late: LateJobs | None,
    page: int,
) -> dict[str, Any]:
    """`late` is given if only those jobs are to be listed."""
    settings = outlook.resource.settings
    return {
        "reading": reading,
        "now": outlook.now,
        "settings": {
            "execution": settings.execution,
            "policy": settings.policy,
            "on_overrun": settings.on_overrun,
            "overhead": settings.overhead,
            "lanes": settings.lanes,
            "hours": settings.hours and settings.hours.text,
            "zone": settings.hours and settings.hours.zone,
        },
        "hindrances": hindrances(outlook, reading, tally),
        "outcomes": tally.outcomes.copy(),
        "endings": tally.endings.copy(),
        "failures": tally.failures,
        "lanes": charts.lanes(outlook),
        "plan": charts.job_page(outlook, late, page),
        "curve": charts.curve(outlook),
        "workers": _workers(outlook, heard),
        "estimates": _estimates(outlook) if reading.kept is not None else None,
    }


def _workers(outlook: Outlook, heard: Mapping[str, int]) -> dict[str, Any]:
    workers = outlook.workers(heard)
    listed = [
        {
            "name": name,
            "lane": lane and lane.index,
            "job": lane and lane.state.run and lane.state.run.id,
            "heard": heard.get(name),
        }
        for name, lane in list(workers.items())[:_WORKERS_LISTED]
    ]
    return {"listed": listed, "total": len(workers)}


def _estimates(outlook: Outlook) -> dict[str, Any]:
    experience = outlook.resource.experience
    kinds = most_biased(experience)
    more_kinds = len(experience.biases()) - len(kinds)
    return {
        "bias": experience.bias(""),
        "kinds": kinds,
        "more_kinds": more_kinds,
        "handover": experience.handover,
    }
