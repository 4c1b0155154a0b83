"""admitd beside Celery, each with one worker and a plain function, and each syncing every change to disk."""

import asyncio
import itertools
import os
import random
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import admitd
from tests.benchmarks.report import heading, ratio, row, span, timed, verdict
from tests.benchmarks.rig import Rig
from tests.support.needs import program
from tests.support.processes import environment
from tests.support.waiting import eventually, free_port, is_listening

_STREAM = 1500
_WORK_S, _LEAD_S, _OVERLOAD_JOBS = 0.05, 1.0, 600
_ids = itertools.count()


@contextmanager
def _both():
    """Yields the rig and Celery's task, once both workers have run a job."""

    def start(*command):
        process = rig.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment()))
        rig.callback(process.kill)
        return process

    with Rig() as rig:
        port = free_port()
        durable = ("--appendonly", "yes", "--appendfsync", "always", "--save", "", "--dir", rig.directory)
        start(program("redis-server"), "--bind", "127.0.0.1", "--port", str(port), *durable)
        eventually(lambda: is_listening(port))
        os.environ["BENCH_REDIS"] = f"redis://127.0.0.1:{port}"
        from tests.benchmarks.celery_app import app, handle

        app.conf.update(broker_url=os.environ["BENCH_REDIS"], result_backend=os.environ["BENCH_REDIS"])
        quiet = ("--without-gossip", "--without-mingle", "--without-heartbeat", "--loglevel", "CRITICAL")
        start(
            sys.executable,
            "-m",
            "celery",
            "-qA",
            "tests.benchmarks.celery_app",
            "worker",
            "-P",
            "solo",
            *quiet,
        )
        rig.serving = rig.daemon("--execution", "reported")
        rig.worker = start(sys.executable, "-m", "tests.benchmarks.admitd_worker", rig.broker.url, "R")
        handle.delay(0).get(timeout=60)
        with admitd.SyncClient(rig.broker.url) as client:
            client.run("R", _job(), timeout=60)
        yield rig, handle


def _job(seconds=0, due_in=3600):
    return admitd.Job(next(_ids), seconds or 0.001, due_in=due_in, data=seconds)


def speed():
    heading("Empty jobs, sent one by one: admitd's median time as a share of Celery's, and both times")
    with _both() as (rig, task), admitd.SyncClient(rig.broker.url) as blocking, asyncio.Runner() as loop:
        client = loop.run(admitd.Client(rig.broker.url).__aenter__())

        async def round_trips():
            times = []
            for _ in range(50):
                began = time.perf_counter()
                await client.run("R", _job())
                times.append(time.perf_counter() - began)
            return times

        async def stream():
            for job in (jobs := [_job() for _ in range(_STREAM)]):
                assert (await client.submit("R", [job])).accepted
            await client.wait("R", jobs[-1].id)

        def blocking_stream():
            for job in (jobs := [_job() for _ in range(_STREAM)]):
                assert blocking.submit("R", [job]).accepted
            blocking.wait("R", jobs[-1].id)

        _compare(
            "submit to ending",
            1.0,
            20,
            lambda: loop.run(round_trips()),
            lambda: [timed(blocking.run, "R", _job())[0] for _ in range(50)],
            lambda: [timed(lambda: task.delay(0).get())[0] for _ in range(50)],
        )

        def celery_stream():
            began = time.perf_counter()
            results = [task.delay(0) for _ in range(_STREAM)]
            results[-1].get()
            return [(time.perf_counter() - began) / _STREAM]  # Dropping the results takes time of its own.

        _compare(
            f"each of {_STREAM:,}",
            0.6,
            3,
            lambda: [timed(loop.run, stream())[0] / _STREAM],
            lambda: [timed(blocking_stream)[0] / _STREAM],
            celery_stream,
        )
        loop.run(client.__aexit__())


def _compare(label, target, rounds, *measures):
    times = [[] for _ in measures]
    for _ in range(rounds):
        for measure, own in zip(measures, times, strict=True):
            own += measure()
    for name, ours in zip(("Client", "SyncClient"), times, strict=False):
        medians = (span(statistics.median(each)) for each in (ours, times[-1]))
        row(f"{label}, {name}", verdict(ratio(ours, times[-1]), target), *medians)


def overload():
    heading(
        f"{_OVERLOAD_JOBS} jobs of {span(_WORK_S)}, due in {span(_LEAD_S)}, at twice capacity: on time, "
        "late, never run; median time until the caller knows that its job will not be on time"
    )
    with _both() as (rig, task), admitd.SyncClient(rig.broker.url) as client:
        from celery.exceptions import TaskRevokedError

        def through_admitd():
            try:
                return client.run("R", _job(_WORK_S, _LEAD_S))
            except admitd.RejectedError:
                return None

        def through_celery(expires):
            try:
                return task.apply_async([_WORK_S], expires=expires).get()
            except TaskRevokedError:
                return None

        _offer("admitd", through_admitd)
        _offer("Celery, expires at the deadline", lambda: through_celery(_LEAD_S))
        _offer("Celery, expires 1.2 jobs sooner", lambda: through_celery(_LEAD_S - 1.2 * _WORK_S))


def _offer(label, call):
    """`call` returns when the function ended, or None if it never ran. Arrivals are a Poisson process."""

    def outcome():
        began = time.time()
        ended = call()
        how = "never" if ended is None else "on time" if ended <= began + _LEAD_S else "late"
        return how, min(time.time() - began, _LEAD_S)  # At its deadline, any caller knows.

    draw, calls, due = random.Random(1), [], time.monotonic()
    with ThreadPoolExecutor(100) as callers:
        for _ in range(_OVERLOAD_JOBS):
            due += draw.expovariate(2 / _WORK_S)
            time.sleep(max(0, due - time.monotonic()))
            calls.append(callers.submit(outcome))
    outcomes = [each.result() for each in calls]
    counts = [sum(how == wanted for how, _ in outcomes) for wanted in ("on time", "late", "never")]
    learnt = statistics.median(took for how, took in outcomes if how != "on time")
    row(label, *(f"{count:>3}" for count in counts), span(learnt))
