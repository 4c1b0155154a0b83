"""What the embedded broker adds to amqtt: version refusals, keep-alive, and a bound on each backlog."""

import asyncio
import gc

import pytest

import admitd
from admitd.bus import embedded
from admitd.bus.link import connect
from admitd.config import Mqtt
from tests.support.commands import run

PINGREQ, PINGRESP = b"\xc0\0", b"\xd0\0"


@pytest.fixture
async def broker(monkeypatch):
    """Fails the test if anything reaches the event loop's handler, which would log a traceback."""
    monkeypatch.setattr(embedded, "_CHECK_EVERY_S", 0.1)
    unhandled = []
    asyncio.get_running_loop().set_exception_handler(lambda _loop, context: unhandled.append(context))
    async with embedded.embedded_broker("127.0.0.1", 0) as address:
        yield address
    gc.collect()
    assert unhandled == []


@pytest.fixture
def drops(monkeypatch):
    causes = asyncio.Queue()
    monkeypatch.setattr(embedded._Connection, "_log_drop", lambda _self, cause: causes.put_nowait(cause))
    return causes


@pytest.fixture
async def dial(broker):
    writers = []

    async def send(data):
        reader, writer = await asyncio.open_connection(broker.host, broker.port)
        writers.append(writer)
        writer.write(data)
        return reader, writer

    yield send
    for writer in writers:
        writer.transport.abort()


async def subscriber(dial, name, topic, keepalive=0):
    """A client that does only what its test makes it do. `name` and `topic` are one byte each."""
    reader, writer = await dial(b"\x10\x0d\0\4MQTT\4\2\0%c\0\1%s" % (keepalive, name))
    assert await reader.readexactly(4) == b"\x20\2\0\0"
    writer.write(b"\x82\6\0\1\0\1%s\1" % topic)
    assert await reader.readexactly(5) == b"\x90\3\0\1\1"
    return reader, writer


async def publish(link, *message):
    link.publish(*message)
    while not link.settled:
        await link.wait(0.05)


async def test_a_silent_client_is_dropped_and_one_that_pings_is_not(dial, drops):
    lively, to_broker = await subscriber(dial, b"a", b"t", keepalive=1)
    silent, _ = await subscriber(dial, b"b", b"t", keepalive=1)
    closed = asyncio.create_task(silent.read())
    while not closed.done():
        await asyncio.wait([closed], timeout=0.2)
        to_broker.write(PINGREQ)
        assert await lively.readexactly(2) == PINGRESP
    assert (drops.get_nowait(), drops.qsize()) == ("it has been silent for too long", 0)


async def test_a_client_that_does_not_read_is_dropped_though_it_has_no_keepalive(
    broker, dial, drops, monkeypatch
):
    monkeypatch.setattr(embedded, "_BACKLOG_BYTES", 2**20)
    monkeypatch.setattr(embedded, "_BACKLOG_GRACE_S", 0.3)
    stalled, _ = await subscriber(dial, b"a", b"t")
    async with connect(broker, Mqtt()) as link:
        for _ in range(20):
            await publish(link, "t", bytes(2**20))
        assert await drops.get() == "it is too far behind"
        await publish(link, "t", b"the others go on")
    assert len(await stalled.read()) < 20 * 2**20


async def test_a_client_of_mqtt_5_is_refused_at_once_and_says_why(broker):
    async with admitd.Client(str(broker), mqtt_version="5", timeout=None) as client:
        with pytest.raises(admitd.AdmitdError, match="does not speak MQTT 5"):
            await client.query("gpu")


def test_a_daemon_of_mqtt_5_does_not_start_the_embedded_broker():
    assert (
        "only 3.1.1"
        in run("serve", "--listen", "127.0.0.1:0", env={"ADMITD_MQTT_VERSION": "5"}, status=2).stderr
    )


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"\x10\x0f\0\6MQIsdp\3\2\0\0\0\1a", b"\x20\2\0\1"),
        (b"GET / HTTP/1.1\r\n\r\n", b""),
        (b"\x10\3\0\4M", b""),
        (b"\x10\xff\xff\xff\x7f", b""),
        (b"", b""),
    ],
    ids=["MQTT 3.1", "HTTP", "cut short", "huge", "nothing"],
)
async def test_anything_but_a_connect_of_3_1_1_is_closed(dial, sent, answer, monkeypatch):
    monkeypatch.setattr(embedded, "_CONNECT_TIMEOUT_S", 0.3)
    reader, _ = await dial(sent)
    assert await reader.read() == answer


async def test_a_newcomer_gets_no_retained_message_of_another_clients_filter(broker, dial):
    async with connect(broker, Mqtt()) as link:
        await link.subscribe(["r"])
        await publish(link, "r", b"kept", True)
        await subscriber(dial, b"a", b"t")  # Its SUBACK is the first thing after CONNACK.


async def test_a_session_resumes_while_another_client_subscribes(dial):
    """At a connect amqtt loops over all filters, and awaits in the loop to send a retained message."""
    resume = b"\x10\x10\0\4MQTT\4\x80\0\0\0\1a\0\1u"  # With a user name, or amqtt keeps no session.
    retained = b"\x31\4\0\1rx"
    _, other = await subscriber(dial, b"b", b"t")
    other.write(retained)
    for turn in range(5):
        other.write(b"".join(b"\x82\x08\0\1\0\3%d%02d\0" % (turn, number) for number in range(50)))
        reader, writer = await dial(resume + b"\x82\6\0\1\0\1r\0")
        await reader.readuntil(b"\x90\3\0\1\0")  # SUBACK.
        writer.write(b"\xe0\0")  # DISCONNECT.
        await reader.read()
