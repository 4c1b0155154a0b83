"""What `solve` says of the jobs' values: what the accepted are worth, and whether counting loses money."""

import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress

from msgspec.structs import replace

from admitd.cli.batches import Source
from admitd.client.solver import decide
from admitd.core.errors import InputError
from admitd.core.settings import Settings
from admitd.core.versions import VERSIONS
from admitd.protocol.answers import Decision
from admitd.protocol.requests import Submit
from admitd.tables import JobTable

_MOST_JOBS_TO_COMPARE = 10_000  # Deciding again by value takes a few times as long as counting.


def use_prices(source: Source) -> None:
    """Where value is to be maximized, a column of prices needs no flag."""
    if isinstance(table := source.jobs, JobTable) and table.price:
        source.read(source.hints.with_column("value", table.price))
    elif isinstance(table, JobTable) and "value" not in table.others:
        source.notes.warn("--maximize value: every job is worth 1; name their values with --value-column")


def describe_worth(source: Source, decision: Decision, bound: float | None) -> str:
    """Empty if the jobs have no values. `bound` is what no choice of them could exceed, if that is known."""
    names, values = _values(source.jobs)
    if not values or decision.mode == "partial":
        return ""
    worth = _worth(decision, names, values)
    text = f"The accepted jobs are worth {_amount(worth)} of the {_amount(sum(values))} offered."
    if bound is None or not decision.rejected:
        return text
    return f"{text} No choice is worth more{f' than {_amount(bound)}' * (_amount(bound) != _amount(worth))}."


def warn_of_lost_value(
    source: Source, decision: Decision, settings: Settings, batch: Callable[[], Submit]
) -> None:
    if not decision.rejected or decision.mode != "whole" or not VERSIONS[settings.rules].takes_new_fields:
        return
    jobs, flags = source.jobs, "--maximize value"
    if isinstance(jobs, JobTable) and jobs.price:
        flags = f"--value-column {shlex.quote(jobs.price)} {flags}"
        with suppress(InputError):  # Prices that cannot be read are no reason to refuse the table.
            jobs = source.reread(source.hints.with_column("value", jobs.price))
    names, values = _values(jobs)
    if len(set(values)) < 2:
        return
    if len(values) > _MOST_JOBS_TO_COMPARE:
        source.notes.add(f"the most jobs are taken, whatever they are worth ({flags})")
        return
    priced = [replace(job, value=value) for job, value in zip(batch().jobs, values, strict=True)]
    other, _ = decide(replace(batch(), jobs=priced), replace(settings, maximize="value"))
    worth, better = _worth(decision, names, values), _worth(other, names, values)
    if better > worth and _amount(better) != _amount(worth):
        source.notes.warn(
            f"the most jobs are taken, and they are worth {_amount(worth)}; "
            f"{flags} would take jobs worth {_amount(better)}"
        )


def _values(jobs: JobTable | Submit) -> tuple[list[str], Sequence[float]]:
    if isinstance(jobs, JobTable):
        return (jobs.names(), jobs.others["value"]) if "value" in jobs.others else ([], [])
    has_values = any(job.value != 1 for job in jobs.jobs)
    return [str(job.id) for job in jobs.jobs], [job.value for job in jobs.jobs if has_values]


def _worth(decision: Decision, names: list[str], values: Sequence[float]) -> float:
    accepted = {job.id for job in decision.accepted}
    return sum(value for name, value in zip(names, values, strict=True) if name in accepted)


def _amount(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if 1 <= value < 1e15 else f"{value:.3g}"
