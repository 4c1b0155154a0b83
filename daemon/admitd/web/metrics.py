"""The Prometheus exposition. Ten thousand resources take a good part of a second, so it comes in slices."""

from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from itertools import accumulate, islice

from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from admitd.core import COMPILED
from admitd.protocol.times import SECOND
from admitd.service.activity import LATENCY_BOUNDS_US, Latencies
from admitd.service.context import Context
from admitd.web.read_model import Summary, Tenant

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
RELEASE = version("admitd")
_SAMPLES_PER_SLICE = 100

# A gauge whose value is None is left out, so a resource pays only for the features that it uses.
_GAUGES: list[tuple[str, str, Callable[[Summary], float | None]]] = [
    ("admitd_waiting_jobs", "Promises that have not started.", lambda r: r.waiting),
    ("admitd_waiting_work_seconds", "The work of the waiting jobs.", lambda r: r.work / SECOND),
    ("admitd_slack_seconds", "How far the plan can slip; negative when late.", lambda r: _seconds(r.slack)),
    ("admitd_promises_at_risk", "Promises reported at risk, while the plan is late.", lambda r: r.at_risk),
    (
        "admitd_snapshot_age_seconds",
        "Running time since the last snapshot.",
        lambda r: _seconds(r.snapshot_age),
    ),
    (
        "admitd_running_jobs",
        "Jobs that have started and not ended.",
        lambda r: r.running if r.reported else None,
    ),
    ("admitd_paused", "1 while it is paused, and absent otherwise.", lambda r: r.paused or None),
    ("admitd_workers", "Named workers, spare ones included.", lambda r: r.workers if r.reported else None),
    (
        "admitd_vacant_lanes",
        "Lanes passed over for want of a worker.",
        lambda r: r.vacant_lanes if r.reported else None,
    ),
    (
        "admitd_unattended",
        "1 if jobs wait, or are rejected, for want of a worker.",
        lambda r: r.unattended if r.reported else None,
    ),
    (
        "admitd_failing",
        "1 if the last three jobs to run failed.",
        lambda r: r.failing > 0 if r.reported else None,
    ),
    ("admitd_promises_kept_ratio", "The recent share of promises kept.", lambda r: r.kept),
    ("admitd_confidence_ratio", "The share of promises to keep.", lambda r: r.target),
]
_OF_TENANTS: list[
    tuple[type[CounterMetricFamily | GaugeMetricFamily], str, str, Callable[[Tenant], float]]
] = [
    (GaugeMetricFamily, "admitd_tenant_share_ratio", "A tenant's part of all weights.", lambda t: t.share),
    (
        CounterMetricFamily,
        "admitd_tenant_offered_seconds_total",
        "The declared time of the jobs that a tenant has offered.",
        lambda t: t.offered / SECOND,
    ),
    (
        CounterMetricFamily,
        "admitd_tenant_accepted_seconds_total",
        "The declared time of a tenant's accepted jobs.",
        lambda t: t.accepted / SECOND,
    ),
]


def exposition(context: Context, summaries: list[Summary]) -> Iterator[bytes]:
    """Each slice is about a millisecond of work."""
    activity_of = context.activity.of
    yield generate_latest(_Families([*_daemon_metrics(context), *PROCESS_COLLECTOR.collect()]))
    yield from _in_slices(
        CounterMetricFamily,
        "admitd_jobs_total",
        "Jobs decided. The outcome is accepted, or the reason for rejection.",
        ["resource", "outcome"],
        (
            ((summary.name, outcome), count)
            for summary in summaries
            for outcome, count in activity_of(summary.name).outcomes.copy().items()
        ),
    )
    yield from _in_slices(
        CounterMetricFamily,
        "admitd_job_endings_total",
        "How promises ended, and how often a running job was requeued.",
        ["resource", "how"],
        (
            ((summary.name, how), count)
            for summary in summaries
            for how, count in activity_of(summary.name).endings.items()
            if count or summary.reported  # A rate misses the first failures unless their series starts at 0.
        ),
    )
    for name, meaning, value_of in _GAUGES:
        samples = (
            ((summary.name,), value) for summary in summaries if (value := value_of(summary)) is not None
        )
        yield from _in_slices(GaugeMetricFamily, name, meaning, ["resource"], samples)
    yield from _in_slices(
        GaugeMetricFamily,
        "admitd_duration_bias_ratio",
        "Real over declared time: of all jobs with no kind, and of the kinds that overrun most.",
        ["resource", "kind"],
        (((summary.name, kind), bias) for summary in summaries for kind, bias in summary.biases),
    )
    for kind, name, meaning, figure_of in _OF_TENANTS:
        figures = (((each.name, own.name), figure_of(own)) for each in summaries for own in each.tenants)
        yield from _in_slices(kind, name, meaning, ["resource", "tenant"], figures)


def _seconds(microseconds: int | None) -> float | None:
    return None if microseconds is None else microseconds / SECOND


class _Families(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _in_slices(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    meaning: str,
    labels: list[str],
    samples: Iterable[tuple[tuple[str, ...], float]],
) -> Iterator[bytes]:
    heading = generate_latest(_Families([kind(name, meaning, labels=labels)]))
    yield heading
    remaining = iter(samples)
    while some := list(islice(remaining, _SAMPLES_PER_SLICE)):
        family = kind(name, meaning, labels=labels)
        for label_values, value in some:
            family.add_metric(label_values, value)
        yield generate_latest(_Families([family])).removeprefix(heading)


def _daemon_metrics(context: Context) -> list[Metric]:
    health, activity = context.health, context.activity
    build = GaugeMetricFamily("admitd_build_info", "Always 1.", labels=["version", "core"])
    build.add_metric([RELEASE, "compiled" if COMPILED else "interpreted"], 1)
    queued = context.link.backlog if context.link else 0
    reconnects = max(health.connections - 1, 0)
    return [
        build,
        GaugeMetricFamily("admitd_active", "1 if it owns its state and has restored it.", health.active),
        GaugeMetricFamily("admitd_broker_connected", "1 if it is subscribed.", health.broker_connected),
        GaugeMetricFamily("admitd_store_writable", "1 if it can commit.", health.can_commit),
        GaugeMetricFamily("admitd_answers_refused", "1 if the broker refuses them.", health.answers_refused),
        GaugeMetricFamily("admitd_queued_requests", "Requests received and not yet decided.", queued),
        CounterMetricFamily("admitd_reconnects_total", "Broker connections after the first.", reconnects),
        CounterMetricFamily("admitd_request_errors_total", "Requests refused whole.", activity.errors),
        _histogram("admitd_decision_seconds", "Time to decide one request.", activity.deciding),
        _histogram("admitd_commit_seconds", "Time to commit one group of steps.", activity.committing),
    ]


def _histogram(name: str, meaning: str, latencies: Latencies) -> Metric:
    bounds = [*(str(bound / SECOND) for bound in LATENCY_BOUNDS_US), "+Inf"]
    buckets = list(zip(bounds, accumulate(latencies.counts), strict=True))
    return HistogramMetricFamily(name, meaning, buckets, latencies.total / SECOND)
