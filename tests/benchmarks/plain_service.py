"""What someone would write in place of admitd: no journal, no proofs, no memory of earlier batches.

python -m tests.benchmarks.plain_service PORT PREFIX. Under `planner` it answers with a plan, else with ids.
"""

import asyncio
import json
import socket
import sys
import time

import aiomqtt

from tests.rivals.moore_hodgson import select


def plan(jobs):
    now = finish = time.time()
    planned = []
    for job in sorted(jobs, key=lambda job: job["due_in"]):
        start, finish = finish, finish + job["duration"]
        deadline = now + job["due_in"]
        planned.append(
            {
                "id": job["id"],
                "duration": job["duration"],
                "deadline": deadline,
                "start": start,
                "finish": finish,
            }
        )
    return planned


async def serve(port, prefix):
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay) as client:
        await client.subscribe(f"{prefix}/+/submit", qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            request = json.loads(message.payload)
            jobs = request["jobs"]
            chosen = set(select([job["duration"] for job in jobs], [job["due_in"] for job in jobs]))
            if prefix == "planner":
                accepted = plan([job for index, job in enumerate(jobs) if index in chosen])
            else:
                accepted = [job["id"] for index, job in enumerate(jobs) if index in chosen]
            rejected = [job["id"] for index, job in enumerate(jobs) if index not in chosen]
            answer = json.dumps({"id": request["id"], "accepted": accepted, "rejected": rejected})
            await client.publish(message.topic.value.replace("submit", "decision"), answer, qos=1)


asyncio.run(serve(int(sys.argv[1]), sys.argv[2]))
