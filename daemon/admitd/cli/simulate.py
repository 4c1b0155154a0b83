"""`admitd simulate`."""

import dataclasses
from typing import Any

import click
import msgspec
from msgspec.structs import replace

from admitd.cli import options
from admitd.cli.table_flags import (
    content_of,
    hints_from,
    job_column_options,
    print_notes,
    print_warnings,
    reading_options,
    shown_name,
)
from admitd.config.resources import SETTINGS
from admitd.core.errors import InputError
from admitd.core.learn.lengths import is_overestimate
from admitd.core.settings import CERTAIN, MAX_LANES, OTHERS, Settings
from admitd.display.notation import Notation
from admitd.display.terminal import print_line, print_table
from admitd.protocol.times import parse_duration, seconds
from admitd.protocol.wording import counted
from admitd.simulation import Arrival, Score, fewest_lanes, through_admitd, through_fifo
from admitd.tables import Notes
from admitd.tables.traffic import read_traffic


def _share(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = 0
    if not 0 < share <= 1:
        raise click.BadParameter("give a share of the jobs, such as 99% or 0.99")
    return share


@click.command()
@click.argument("file", metavar="TABLE")
@click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON.")
@click.option(
    "--take", metavar="SHARE", callback=_share, help="Find the lanes that accept this share, such as 99%."
)
@click.option(
    "--handover",
    metavar="DURATION",
    default="0",
    callback=options.time_callback(parse_duration),
    help="What handing out a job really adds to it, such as 5ms.",
)
@options.resource_settings("simulate")
@options.config_file
@click.option("--resource", metavar="NAME", default="", help="Whose settings to take from --config.")
@job_column_options(
    duration="What the job declares.",
    due_in="How soon after its arrival the job is due.",
    arrival="When the job is sent.",
    actual="How long the job really takes.",
)
@click.option("--start", metavar="TIME", help="When the table's time 0 is, such as '2027-03-01 08:00'.")
@reading_options
def simulate(file: str, as_json: bool, take: float | None, handover: int, **flags: Any) -> None:
    """Try settings on your own traffic: run it through the daemon's engine, with simulated workers.

    TABLE has a row for each job: its arrival, the duration that it declares, the actual one, and a deadline
    or due_in. Jobs that arrive together are one batch. It may be in any format that `solve` reads.

    \b
    Examples:
      admitd simulate traffic.csv
      admitd simulate traffic.csv --policy reserve --confidence 0.999 --lanes 4
      admitd simulate traffic.csv --take 99%
    """
    if take is not None and flags["lanes"] is not None:
        raise InputError("--take finds the number of lanes; leave out --lanes")
    settings, notes = _settings(flags), Notes()
    if take is not None and settings.machines:
        raise InputError("--take finds a number of alike lanes; leave out the machines")
    traffic = _traffic(file, flags, settings, notes)
    print_notes(notes)

    trials: dict[int, Score] = {}
    needed = None
    if take is not None:

        def enough(lanes: int) -> bool:
            trials[lanes] = through_admitd(traffic, replace(settings, lanes=lanes), handover)
            return trials[lanes].accepted / len(traffic) >= take

        needed = fewest_lanes(enough)
        settings = replace(settings, lanes=needed or MAX_LANES)
    results = {"admitd": trials.get(settings.lanes) or through_admitd(traffic, settings, handover)}
    if settings.confidence:
        results["confidence_off"] = through_admitd(traffic, replace(settings, confidence=0), handover)
    if _may_gain_by_learning(traffic, settings, results["admitd"]):
        results["learned"] = through_admitd(traffic, replace(settings, estimates="learned"), handover)
    results["fifo"] = through_fifo(traffic, settings, handover)

    if as_json:
        report = _describe(traffic, settings) | {name: _counts(score) for name, score in results.items()}
        if settings.shares:
            report["tenants"] = _tenants(results["admitd"], settings)
        if take is not None:
            tried = [{"lanes": lanes} | _counts(trials[lanes]) for lanes in sorted(trials)]
            report |= {"take": take, "lanes_needed": needed, "trials": tried}
        click.echo(msgspec.json.encode(report))
    else:
        if take is not None:
            _print_sizing(take, needed, trials)
        _print_results(_describe(traffic, settings), results, any(each.job.value != 1 for each in traffic))
        if settings.shares:
            _print_tenants(_tenants(results["admitd"], settings))
    print_warnings(notes)


def _settings(flags: dict[str, Any]) -> Settings:
    """Flags come before the file's settings for the resource, as they describe the trial."""
    name = flags["resource"]
    listed = options.load_config(flags["config_file"]).resource if name else {"": {}}
    if name not in listed:
        raise InputError(f"--resource: there is no [resource.{name}] in the configuration")
    own = listed[name] | options.given_settings(flags) | {"clock": "wall", "execution": "reported"}
    return options.load_config(flags["config_file"], **own).settings_of("")


def _traffic(file: str, flags: dict[str, Any], settings: Settings, notes: Notes) -> list[Arrival]:
    for field, is_needed in ("value", settings.maximize == "value"), ("tenant", settings.shares):
        if is_needed and flags[f"{field}_column"] is None:
            flags = flags | {f"{field}_column": field}
    hints, content = hints_from(flags), content_of(file)
    if settings.hours:
        hints = dataclasses.replace(hints, week=settings.hours.week if settings.hours.text else ())
    try:
        return read_traffic(content, hints, notes, needs_dates=settings.hours is not None)
    except InputError as error:
        raise InputError(f"{shown_name(file)}: {error}") from None


def _describe(traffic: list[Arrival], settings: Settings) -> dict[str, Any]:
    return {
        "jobs": len(traffic),
        "lanes": settings.lanes,
        "policy": settings.policy,
        "confidence": settings.confidence / CERTAIN or None,
    }


def _counts(score: Score) -> dict[str, Any]:
    counts = {"accepted": score.accepted, "broken": score.broken} | msgspec.structs.asdict(score)
    del counts["tenants"]
    return counts


def _may_gain_by_learning(traffic: list[Arrival], settings: Settings, score: Score) -> bool:
    """Whether work was refused while jobs took far less than they declared."""
    if not (score.rejected and settings.learns and settings.estimates == "declared"):
        return False
    declared = sum(own.offered for own in score.tenants.values())
    is_known = settings.rules >= SETTINGS["estimates"].since
    return is_known and is_overestimate(declared, sum(arrival.actual for arrival in traffic))


def _tenants(score: Score, settings: Settings) -> dict[str, dict[str, float]]:
    """Times are seconds, as declared."""
    weights = settings.weights
    times = {name: [0, 0] for name in weights if name != OTHERS}
    for name, own in score.tenants.items():
        total = times.setdefault(name if name in weights else OTHERS, [0, 0])
        total[:] = total[0] + own.offered, total[1] + own.accepted
    whole = sum(weights[name] for name in times)
    return {
        name: {"offered": seconds(offered), "accepted": seconds(accepted), "share": weights[name] / whole}
        for name, (offered, accepted) in times.items()
    }


def _print_tenants(tenants: dict[str, dict[str, float]]) -> None:
    length, accepted = Notation().rough_length, sum(own["accepted"] for own in tenants.values()) or 1
    rows = [
        [
            name,
            length(own["offered"]),
            length(own["accepted"]),
            f"{own['accepted'] / accepted:.1%}",
            f"{own['share']:.1%}",
        ]
        for name, own in tenants.items()
    ]
    print_line("")
    print_table(["tenant", "offered", "accepted", "of all accepted", "share"], rows, "bold")


def _print_sizing(take: float, needed: int | None, trials: dict[int, Score]) -> None:
    share = f"{100 * take:g}% of this traffic"
    print_line(
        f"It takes {counted(needed, 'lane')} to accept {share}."
        if needed
        else f"Even {MAX_LANES} lanes do not accept {share}.",
        "bold",
    )
    _print_scores({counted(lanes, "lane"): trials[lanes] for lanes in sorted(trials)})
    print_line("")


def _print_results(trial: dict[str, Any], results: dict[str, Score], with_value: bool) -> None:
    print_line(
        f"{counted(trial['jobs'], 'job')} on {counted(trial['lanes'], 'lane')}, "
        f"with policy {trial['policy']} and confidence {trial['confidence'] or 'off'}.",
        "bold",
    )
    titles = {"admitd": "admitd", "confidence_off": "with confidence off", "fifo": "a FIFO queue"}
    titles["learned"] = "with learned estimates"
    _print_scores({titles[name]: score for name, score in results.items()}, with_value)
    ours = results["admitd"]
    causes = {
        "Rejected": ours.rejected,
        "Broken": {
            "late": ours.late,
            "shed": ours.shed,
            "stopped": ours.stopped,
            "cancelled": ours.cancelled,
        },
    }
    if ours.rejected or ours.broken:
        print_line("")
    for title, counts in causes.items():
        if parts := [f"{count:,} {cause}" for cause, count in sorted(counts.items()) if count]:
            print_line(f"{title} by admitd: {', '.join(parts)}.")
    if "learned" in results and (gain := results["learned"].on_time - ours.on_time) > 0:
        print_line(f"Jobs take far less than they declare. --estimates learned gets {gain:,} more on time.")


def _print_scores(scores: dict[str, Score], with_value: bool = False) -> None:
    rows = [
        [title, f"{score.accepted:,}", f"{score.on_time:,}", f"{score.broken:,}", f"{score.broken_share:.1%}"]
        + [f"{score.value:,.2f}"] * with_value
        for title, score in scores.items()
    ]
    print_table(["", "accepted", "on time", "broken", "share"] + ["value on time"] * with_value, rows, "bold")
