"""`admitd.SyncClient`, where its users run it."""

import gc
import http.client
import inspect
import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta

import pytest

import admitd
from admitd import Job
from tests.support.load import FAR
from tests.support.waiting import PATIENCE, eventually, free_port, is_listening
from tests.support.workers import WorkerProcess

SERVICE = """
import os, uuid, flask, admitd

client = admitd.SyncClient({url!r})
client.query("pool")  # So that it is connected before any fork.
app = flask.Flask(__name__)

@app.get("/<int:number>")
def square(number):
    return {{"square": client.run("pool", admitd.Job(uuid.uuid4().hex, 1, due_in="1h", data=number))}}
"""
CTRL_C = """
import pathlib, sys, time, admitd

def handler(job):
    print("began", flush=True)
    while not pathlib.Path("go").exists():
        time.sleep(0.01)

with admitd.SyncClient(sys.argv[1]) as client:
    client.work(sys.argv[2], handler)
"""


@pytest.fixture
def client(shared):
    with admitd.SyncClient(shared.url) as client:
        yield client


@contextmanager
def working(client, resource, handler, **options):
    stop = threading.Event()
    with ThreadPoolExecutor() as threads:
        done = threads.submit(client.work, resource, handler, stop=stop, results=True, **options)
        try:
            yield
        finally:
            stop.set()
        done.result()


def client_threads():
    return [thread for thread in threading.enumerate() if thread.name == "admitd-client"]


def test_it_has_every_call_and_argument_of_the_async_client():
    def arguments(owner):
        calls = [name for name in vars(owner) if name == "__init__" or not name.startswith("_")]
        return {name: list(inspect.signature(getattr(owner, name)).parameters) for name in calls}

    assert arguments(admitd.SyncClient) == arguments(admitd.Client) | {"close": ["self"]}


def test_each_call_works_and_errors_pass_through(shared, resource):
    with admitd.SyncClient(shared.url, mqtt_version="5", keepalive=7, max_packet_bytes=4096) as client:
        threads = []
        jobs = (threads.append(threading.current_thread()) or Job(name, 1, due_in=FAR) for name in "ab")
        assert len(client.submit(resource, jobs).accepted) == 2
        assert threads == [threading.current_thread()] * 2
        assert client.cancel(resource, "b").cancelled == ["b"]
        assert client.wait(resource, "b").how == "cancelled"
        assert (client.pause(resource).paused, client.resume(resource).paused) == (True, False)
        assert (client.query(resource).count, client.query(resource, job="a").state) == (1, "waiting")
        assert next(client.watch(resource)).resource == resource
        with pytest.raises(admitd.NoAnswerError):
            client.wait(resource, "a", timeout=0.01)
        with pytest.raises(admitd.RefusedError, match="more than the broker carries"):
            client.submit(resource, [Job("c", 1, due_in=FAR, data="x" * 5000)])
    assert "(p5, c1, k7)" in shared.log()
    with pytest.raises(admitd.RefusedError, match="keepalive"):
        admitd.SyncClient(shared.url, keepalive=0)


def test_settings_and_work_by_hand_can_be_tried_and_then_changed(client, resource):
    client.submit(resource, [Job("a", "1h", due_in="2h")])
    assert client.control(resource, set={"overhead": timedelta(hours=3)}, dry_run=True).at_risk == 1
    assert client.control(resource, set={"lanes": 2}).settings.lanes == 2
    assert client.control(resource, unset=["lanes"]).settings.lanes == 1
    client.report(resource, started="a")
    assert client.report(resource, job="a", remaining=timedelta(hours=5), dry_run=True).late[0].job == "a"
    assert client.report(resource, started="a", failed="a", detail="cracked").at_risk == 0
    assert client.wait(resource, "a").detail == "cracked"


async def test_it_works_where_an_event_loop_is_running(client, resource):
    assert client.submit(resource, [Job("a", 1, due_in=FAR)]).accepted


def test_a_plain_handler_may_use_its_client_and_an_async_one_is_told_not_to(client, resource):
    async def asks(job):
        client.query(resource)

    with working(client, resource, lambda job: client.query(resource, job=job.id).state):
        assert client.run(resource, Job("a", 1, due_in=FAR)) == "running"
    with working(client, resource, asks), pytest.raises(admitd.JobFailedError, match="use a plain function"):
        client.run(resource, Job("b", 1, due_in=FAR))


def test_closing_ends_the_calls_that_wait_and_the_thread(shared, resource):
    client = admitd.SyncClient(shared.url)
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(client.run, resource, Job("a", 1, due_in=FAR))
        shared.bus.wait_for(resource, "decision")
        client.close()
        with pytest.raises(RuntimeError, match=r"closed|not open"):
            waiting.result()
    assert not client_threads()
    with pytest.raises(RuntimeError, match="closed"):
        client.query(resource)
    with client:
        assert client.query(resource).count == 1


def test_a_handler_may_close_its_client_and_still_finish_its_job(shared, client, resource):
    def last(job):
        own.close()
        return own.query(resource, job=job.id).state

    client.submit(resource, [Job("a", 1, due_in=FAR)])
    with admitd.SyncClient(shared.url) as own:
        own.work(resource, last, results=True)
    assert client.wait(resource, "a").result == "running"


def test_a_client_that_is_dropped_disconnects(shared, resource):
    admitd.SyncClient(shared.url).query(resource)
    gc.collect()
    eventually(lambda: not client_threads())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_may_use_and_close_its_parents_client(client, resource):
    client.query(resource)
    if not (child := os.fork()):
        status = 1
        try:
            with client:
                status = len(client.submit(resource, [Job("a", 1, due_in=FAR)]).rejected)
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    assert client.query(resource).count == 1


@pytest.mark.parametrize(
    "server",
    [
        "flask --app service run --with-threads --port {}",
        "gunicorn service:app --preload --workers 2 --threads 4 --no-control-socket --bind 127.0.0.1:{}",
    ],
    ids=["flask", "gunicorn"],
)
def test_a_web_service_shares_one_client(shared, client, tmp_path, server):
    def get(number):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        connection.request("GET", f"/{number}", headers={"Connection": "close"})
        return json.load(connection.getresponse())["square"]

    port = free_port()
    (tmp_path / "service.py").write_text(SERVICE.format(url=shared.url))
    with (
        working(client, "pool", lambda job: job.data**2, concurrency=4),
        WorkerProcess(tmp_path, "-m", *server.format(port).split()) as service,
        ThreadPoolExecutor(8) as callers,
    ):
        try:
            eventually(lambda: is_listening(port), service.log)
            assert list(callers.map(get, range(64))) == [number**2 for number in range(64)]
        finally:
            service.signal(signal.SIGTERM)
            service.wait()
    assert "Traceback" not in service.log()


def test_ctrl_c_lets_the_running_job_end(shared, client, resource, tmp_path):
    client.submit(resource, [Job("a", 1, due_in=FAR)])
    with WorkerProcess(tmp_path, "-c", CTRL_C, shared.url, resource) as worker:
        worker.wait_for_log("began")
        worker.signal(signal.SIGINT)
        worker.wait_for_log("waiting for a handler")
        (tmp_path / "go").touch()
        assert worker.wait() == -signal.SIGINT
    assert client.query(resource, job="a").ended.how == "finished"
