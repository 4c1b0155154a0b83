"""The adapter, against Mosquitto: one test for each way in which aiomqtt's defaults would lose a message."""

import ast
import asyncio
import inspect
import random
import runpy
import socket

import pytest

from admitd.bus import link as links
from admitd.bus import wire
from admitd.bus.errors import BusError
from admitd.bus.link import connect
from admitd.bus.wire import Session
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress, parse_brokers
from admitd.core.errors import AdmitdError
from tests.support.brokers import Mosquitto
from tests.support.nats import Nats
from tests.support.proxy import Proxy
from tests.support.waiting import eventually, free_port, is_listening

SESSION = Session("tested", "admitd/_daemon/will", b'{"state": "offline"}', "admitd/_daemon/")


@pytest.fixture(params=["3.1.1", "5"])
def linked(mosquitto, request):
    return lambda port=mosquitto.port: connect(BrokerAddress("127.0.0.1", port), Mqtt(request.param), SESSION)


async def receive(link, count):
    deliveries = []
    async with asyncio.timeout(30):
        while len(deliveries := deliveries + link.take(count - len(deliveries))) < count:
            await link.wait(0.05)
    return deliveries


async def settle(link):
    link.publish("elsewhere", b"")
    while not link.settled:
        await link.wait(0.05)


async def wait_for_ever(link):
    while True:
        await link.wait(1)


def payloads(deliveries):
    return [delivery.payload for delivery in deliveries]


async def test_only_an_acknowledged_message_is_gone_and_a_new_link_starts_empty(linked):
    async with linked() as link:
        await link.subscribe(["in"])
        for payload in (b"1", b"2", b"3"):
            link.publish("in", payload)
        link.acknowledge(await receive(link, 1))
        await settle(link)
    async with linked() as link:
        link.publish("in", b"4")
        assert payloads(await receive(link, 3)) == [b"2", b"3", b"4"]
        assert link.backlog == 0


async def test_an_ack_from_an_old_link_acknowledges_nothing(linked):
    async with linked() as old:
        await old.subscribe(["in"])
        old.publish("in", b"1")
        stale = await receive(old, 1)
    async with linked() as new:
        await receive(new, 1)
        old.acknowledge(stale)
        await settle(new)
    async with linked() as link:
        assert payloads(await receive(link, 1)) == [b"1"]


async def test_a_full_inbox_loses_nothing(linked, monkeypatch):
    monkeypatch.setattr(links, "INBOX_MESSAGES", 4)
    sent, received = [b"%d" % number for number in range(10)], []
    async with linked() as link:
        await link.subscribe(["in"])
        for payload in sent:
            link.publish("in", payload)
        while not link.dropped or not link.settled:
            await link.wait(0.05)
        assert link.backlog == 4
        received += link.take(4)
        link.acknowledge(received)
        with pytest.raises(BusError, match="more than fits"):
            await link.wait(1)
    monkeypatch.undo()
    async with linked() as link:
        assert payloads(received + await receive(link, 6)) == sent


async def test_confirmations_come_in_order_and_never_after_a_reset(linked, mosquitto, cleanup):
    proxy, confirmed = cleanup.enter_context(Proxy(mosquitto.port)), []
    async with linked(proxy.port) as link:
        for number in range(3):
            link.publish("out", b"")
            link.when_confirmed(lambda number=number: confirmed.append(number))
        assert confirmed == []
        await settle(link)
        proxy.partition()
        link.publish("out", b"")
        link.when_confirmed(lambda: confirmed.append("lost"))
        proxy.reset()
        with pytest.raises(BusError):
            await wait_for_ever(link)
    assert confirmed == [0, 1, 2]


async def test_cancelling_is_not_swallowed_and_the_will_goes_out(linked, bus):
    connected = asyncio.Event()

    async def stay():
        async with linked() as link:
            connected.set()
            await wait_for_ever(link)

    task = asyncio.create_task(stay())
    await connected.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert bus.wait_for("_daemon", "will") == {"state": "offline"}


async def test_no_delay_is_set_and_a_large_message_arrives(linked):
    async with linked() as link:
        assert link._wire._paho.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        await link.subscribe(["in"])
        link.publish("in", bytes(33 * 2**20))
        assert len((await receive(link, 1))[0].payload) == 33 * 2**20


async def test_a_backlog_on_a_slow_line_is_not_taken_for_silence(mosquitto, cleanup, monkeypatch):
    monkeypatch.setattr(wire, "SILENCE_TIMEOUT_S", 1)
    slow = cleanup.enter_context(Proxy(mosquitto.port, bytes_a_second=2**20))
    async with connect(BrokerAddress("127.0.0.1", mosquitto.port), Mqtt(), SESSION) as link:
        await link.subscribe(["in"])
        link.publish("in", bytes(3 * 2**20))
        await receive(link, 1)
    async with connect(BrokerAddress("127.0.0.1", slow.port), Mqtt(keepalive=2), SESSION) as link:
        await link.subscribe(["in"])
        assert link.backlog == 1
        slow.partition()
        with pytest.raises(BusError, match="silent"):
            await link.subscribe(["more"])
        with pytest.raises(BusError, match=r"(?i)keep alive"):
            await wait_for_ever(link)


async def test_the_brokers_window_and_keepalive_are_obeyed(cleanup):
    broker = cleanup.enter_context(Mosquitto("max_inflight_messages 10", "max_keepalive 10"))
    proxy = cleanup.enter_context(Proxy(broker.port))
    async with connect(BrokerAddress("127.0.0.1", proxy.port), Mqtt("5", keepalive=600)) as link:
        assert link._wire._keepalive_s == 10
        await link.subscribe(["in"])
        proxy.partition()
        sent = [b"%d" % number for number in range(38)]
        for payload in sent:
            link.publish("in", payload)
        assert len(link._wire._unconfirmed) == 10
        proxy.heal()
        received = []
        while len(received) < len(sent):
            received += await receive(link, 1)
            link.acknowledge(received[-1:])
        assert payloads(received) == sent


async def test_a_ping_tells_whether_the_broker_holds_anything_back(mosquitto):
    async def is_drained():
        answers = []
        link.ping(answers.append)
        while not answers:
            await link.wait(0.05)
        return answers[0]

    async with connect(BrokerAddress("127.0.0.1", mosquitto.port), Mqtt(), SESSION) as link:
        await link.subscribe(["in"])
        assert await is_drained()
        for _ in range(45):  # The window is 20.
            link.publish("in", b"")
        await settle(link)
        for drained in (False, False, True):
            assert await is_drained() == drained
            link.acknowledge(link.take(20))


async def test_websockets_carry_a_message_larger_than_the_sockets_buffer(cleanup):
    port = free_port()
    cleanup.enter_context(Nats(f'websocket {{ listen: "127.0.0.1:{port}", no_tls: true }}'))
    eventually(lambda: is_listening(port))
    slow = cleanup.enter_context(Proxy(port))
    sent = [b"first", random.Random(1).randbytes(6 * 2**20), b"last"]
    async with connect(*parse_brokers(f"ws://127.0.0.1:{slow.port}"), Mqtt()) as link:
        await link.subscribe(["in"])
        link.publish("in", sent[0])
        await settle(link)
        slow.partition()
        link.publish("in", sent[1])
        link.publish("in", sent[2])
        link.flush()
        slow.heal()
        assert payloads(await receive(link, 3)) == sent


async def test_a_broker_that_closes_before_connack_is_no_timeout():
    with (
        Proxy(free_port()) as proxy,
        pytest.raises(BusError, match="closed the connection without accepting"),
    ):
        async with connect(BrokerAddress("127.0.0.1", proxy.port), Mqtt()):
            pass


@pytest.mark.parametrize("version", ["3.1.1", "5"])
async def test_a_session_that_the_broker_lost_is_logged(mosquitto, version, caplog):
    session = Session("tested", "will", b"", "notices/")

    async def warnings_on_connecting():
        caplog.clear()
        async with connect(BrokerAddress("127.0.0.1", mosquitto.port), Mqtt(version), session):
            return [record.message for record in caplog.records if record.levelname == "WARNING"]

    assert await warnings_on_connecting() == await warnings_on_connecting() == []
    mosquitto.stop()
    mosquitto.forget()
    mosquitto.start()
    assert await warnings_on_connecting() == [
        "the broker has lost our session, and any requests that waited in it"
    ]


def test_a_rename_inside_paho_stops_the_import(monkeypatch):
    monkeypatch.delattr("paho.mqtt.client.Client._sock_recv")
    with pytest.raises(AdmitdError, match="paho-mqtt has no _sock_recv"):
        runpy.run_path(wire.__file__)


def test_every_name_assigned_on_paho_is_checked():
    nodes = ast.walk(ast.parse(inspect.getsource(wire)))
    targets = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    assert {node.attr for node in targets if ast.unparse(node.value).endswith("paho")} == set(
        wire._OVERRIDDEN
    )


async def test_packets_are_read_however_they_are_split(linked, monkeypatch):
    monkeypatch.setattr(wire, "_CHUNK_BYTES", 3)
    sent = [random.Random(size).randbytes(size) for size in (0, *range(118, 124), *range(16_374, 16_380))]
    async with linked() as link:
        await link.subscribe(["in"])
        for payload in sent:
            link.publish("in", payload)
        assert payloads(await receive(link, len(sent))) == sent


@pytest.mark.parametrize("window", [1, 2, 20])
async def test_acknowledgements_never_wait_while_the_brokers_window_is_full(cleanup, monkeypatch, window):
    monkeypatch.setattr(wire, "_ACK_DELAY_S", 3600)
    broker = cleanup.enter_context(Mosquitto(f"max_inflight_messages {window}"))
    async with connect(BrokerAddress("127.0.0.1", broker.port), Mqtt()) as link:
        await link.subscribe(["in"])
        for number in range(100):
            link.publish("in", b"%d" % number)
        for number in range(100):
            link.acknowledge(deliveries := await receive(link, 1))
            assert payloads(deliveries) == [b"%d" % number]
