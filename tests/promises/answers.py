"""What a producer may rely on in a decision: its refusals, its certificates and its counter-offers."""

from itertools import combinations

from tests.promises.plan import micros, promise_of
from tests.promises.scenario import SECOND

_NOT_THE_PAPERS = ("after", "needs", "start_in", "not_before")


def check_before_booking(witness, request, by_kind):
    plan, decision = witness.plan, by_kind["decision"]
    if witness.all_lost_at is not None:
        outage = max(witness.settings["worker_timeout"] * SECOND, plan.now - witness.all_lost_at)
        for job in decision["accepted"]:
            if (
                micros(job["deadline"])
                - (micros(job["finish"]) - micros(job["start"])) * (not witness.settings.get("hours"))
                < plan.now + outage
            ):
                witness.fault("unattended", f"{job['id']} would be late if the outage went on as long again")
    is_plain = not any(name in job for job in request["jobs"] for name in _NOT_THE_PAPERS)
    if is_plain and not plan.machines and all(map(plan.is_papers, plan.queues)):
        if "tiers" not in by_kind["rank"]:
            witness.fault("paper", "no job has a release or a link, but the decision is not the paper's")
        _check_best(witness, request, decision)


def check_after_booking(witness, request, by_kind):
    plan, asked = witness.plan, {job["id"]: job for job in request["jobs"]}
    certificates = {each["job"]: each for each in by_kind.get("certificate", {}).get("certificates", [])}
    for rejection in by_kind["decision"]["rejected"]:
        # With `replace`, a certificate may count versions that have since been replaced.
        if rejection["reason"] == "no_room" and not request.get("replace"):
            witness.seen["certificate"] += 1
            job = promise_of(asked[rejection["id"]], plan.now)
            if job.id not in certificates or not _is_true(plan, certificates[job.id], job):
                witness.fault("certificate", f"that of {job.id} is missing or false")


def retries_of(now, request, decision):
    """The requests that take up the counter-offers of two rejected jobs or groups."""
    offers = {offer["id"]: offer for offer in decision["rejected"] if "earliest_deadline" in offer}
    fields = {"replace": True} if request.get("replace") else {}
    for group in [group for group in _groups(request["jobs"]) if any(job["id"] in offers for job in group)][
        :2
    ]:
        yield fields | {
            "jobs": [
                _due(job, offers[job["id"]]["earliest_deadline"]) if job["id"] in offers else job
                for job in group
            ]
        }
        if len(group) == 1 and (longest := offers[group[0]["id"]]["max_duration"]):
            yield fields | {
                "jobs": [_due(group[0], promise_of(group[0], now).deadline / SECOND) | {"duration": longest}]
            }


def check_retry(witness, retry, answers):
    """A policy may still hold the room for others."""
    witness.seen["retry"] += 1
    refusals = answers.get("decision", {}).get("rejected", [])
    if refusals and not any(refusal["reason"] in ("reserved", "over_share") for refusal in refusals):
        witness.fault("offer", f"{retry['jobs']} takes up a counter-offer, and is rejected: {refusals}")


def _due(job, deadline):
    return {name: value for name, value in job.items() if name != "due_in"} | {"deadline": deadline}


def _groups(jobs):
    groups = []
    for job in jobs:
        joined = [group for group in groups if any(each["id"] in job.get("after", ()) for each in group)]
        groups = [group for group in groups if group not in joined] + [
            [*(each for group in joined for each in group), job]
        ]
    return groups


def _check_best(witness, request, decision):
    """On one lane with no margin, forecast or share, against trying every subset."""
    plan, jobs, settings = witness.plan, request["jobs"], witness.settings
    reasons = {job["reason"] for job in decision["rejected"]}
    if plan.lanes > 1 or not reasons or not reasons <= {"no_room", "all_or_none"} or plan.late(0):
        return
    if (
        decision.get("cautious")
        or settings["policy"] != "greedy"
        or "shares" in settings
        or "estimates" in settings
    ):
        return
    offers = [promise_of(job, plan.now) for job in jobs]
    if any(run.id == job.id for run in plan.runs.values() for job in offers):
        return

    def worth(names):
        return sum(job.get("value", 1) if "maximize" in settings else 1 for job in jobs if job["id"] in names)

    if request["mode"] == "all_or_none":
        better = [offers]
    elif (
        request["mode"] == "whole"
        and not request.get("replace")
        and not any("priority" in job for job in jobs)
    ):
        subsets = (subset for size in range(len(jobs)) for subset in combinations(offers, size + 1))
        accepted = worth([job["id"] for job in decision["accepted"]])
        better = [subset for subset in subsets if worth([job.id for job in subset]) > accepted]
    else:
        return
    witness.seen["best"] += 1
    for chosen in better:
        names = {job.id for job in chosen}
        kept = [job for job in plan.queues[0] if job.id not in names]
        if not plan.late(0, sorted([*kept, *chosen], key=lambda job: job.deadline)):
            witness.fault("refused", f"{sorted(names)} would have fitted")
            return


def _is_true(plan, certificate, job):
    """The jobs that must run wholly within its interval need more than there is."""
    lane, before = certificate.get("lane", 0), plan.hours.before
    threshold, since = micros(certificate["threshold"]), micros(certificate.get("since", 0))
    jobs = [*plan.queues[lane], job]
    inside = [each for each in jobs if each.deadline <= threshold and before(each.release) >= before(since)]
    demand, start = sum(plan.work(each, lane) for each in inside), max(since, plan.origin(lane))
    is_too_much = before(threshold) - before(start) < micros(certificate["demand"]) <= demand
    return job in inside and (is_too_much or threshold < start)
