"""The adapter, against Mosquitto: one test for each way in which aiomqtt's defaults would lose a message."""

import asyncio
import socket

import pytest

from admitd.bus import link as links
from admitd.bus.link import BusError, Session, connect
from admitd.config import Mqtt
from admitd.config.addresses import BrokerAddress
from tests.support.proxy import Proxy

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
        assert link._paho.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        await link.subscribe(["in"])
        link.publish("in", bytes(33 * 2**20))
        assert len((await receive(link, 1))[0].payload) == 33 * 2**20
