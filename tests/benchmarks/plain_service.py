"""What someone would write in place of admitd: no journal, no proofs, no memory of earlier batches."""

import asyncio
import json
import socket
import sys

import aiomqtt

from tests.rivals.moore_hodgson import select


async def serve(port):
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay) as client:
        await client.subscribe("plain/+/submit", qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            request = json.loads(message.payload)
            jobs = request["jobs"]
            chosen = set(select([job["duration"] for job in jobs], [job["due_in"] for job in jobs]))
            accepted = [job["id"] for index, job in enumerate(jobs) if index in chosen]
            rejected = [job["id"] for index, job in enumerate(jobs) if index not in chosen]
            answer = json.dumps({"id": request["id"], "accepted": accepted, "rejected": rejected})
            await client.publish(message.topic.value.replace("submit", "decision"), answer, qos=1)


asyncio.run(serve(int(sys.argv[1])))
