"""Mosquitto, the daemon and the plain service, driven by a bare MQTT sender that adds almost no time."""

import itertools
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgspec

from tests.support.brokers import Mosquitto
from tests.support.processes import Daemon, environment

_REQUEST_IDS = itertools.count()


def request(durations, due_ins):
    number = next(_REQUEST_IDS)
    pairs = zip(durations, due_ins, strict=True)
    jobs = [
        {"id": f"{number}-{n}", "duration": length, "due_in": due} for n, (length, due) in enumerate(pairs)
    ]
    return msgspec.json.encode({"id": f"r{number}", "jobs": jobs})


class Sender:
    """MQTT 3.1.1 at QoS 1, and no more of it than a benchmark needs."""

    def __init__(self, port, prefix, resource):
        self._prefix = prefix
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=120)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = self._socket.makefile("rb")
        self._ids = itertools.cycle(range(1, 2**16))
        self._write(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text(""))
        self._read()
        self._write(0x82, b"\0\1" + _text(f"{prefix}/{resource}/decision") + b"\1")
        self._read()

    def send(self, resource, payload):
        self._write(0x32, _text(f"{self._prefix}/{resource}/submit") + next(self._ids).to_bytes(2) + payload)

    def receive(self):
        while True:
            kind, body = self._read()
            if kind == 3:
                id_at = 2 + int.from_bytes(body[:2])
                self._write(0x40, body[id_at : id_at + 2])
                return body[id_at + 2 :]

    def round_trip(self, resource, payload):
        started = time.perf_counter()
        self.send(resource, payload)
        self.last_decision = self.receive()
        return time.perf_counter() - started

    def rate(self, requests, in_flight=64):
        """Decisions a second, for (resource, payload) pairs."""
        started = time.perf_counter()
        for position, (resource, payload) in enumerate(requests):
            if position >= in_flight:
                self.receive()
            self.send(resource, payload)
        for _ in range(in_flight):
            self.receive()
        return len(requests) / (time.perf_counter() - started)

    def close(self):
        self._reader.close()
        self._socket.close()

    def _write(self, header, body):
        packet, length = bytearray([header]), len(body)
        while length > 127:
            packet.append(length & 127 | 128)
            length >>= 7
        self._socket.sendall(packet + bytes([length]) + body)

    def _read(self):
        header, length = self._reader.read(1)[0], 0
        for shift in (0, 7, 14, 21):
            byte = self._reader.read(1)[0]
            length |= (byte & 127) << shift
            if byte < 128:
                break
        return header >> 4, self._reader.read(length)


class Rig(ExitStack):
    """State goes under the current directory, since the temporary one may be memory, where fsync is free."""

    def __enter__(self):
        self.broker = self.enter_context(Mosquitto())
        self.directory = Path(
            self.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
        ).resolve()
        return self

    def daemon(self, *flags, env=None, wait_for="online"):
        daemon = self.enter_context(Daemon(self.directory, "--broker", self.broker.url, *flags, env=env))
        daemon.wait_for_log(wait_for)
        return daemon

    def plain_service(self, prefix="plain"):
        command = [sys.executable, "-m", "tests.benchmarks.plain_service", str(self.broker.port), prefix]
        process = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, env=environment()))
        self.callback(process.kill)
        assert process.stdout.readline() == b"ready\n"
        return process

    def sender(self, prefix="admitd", resource="+"):
        """It hears the decisions of that resource."""
        sender = Sender(self.broker.port, prefix, resource)
        self.callback(sender.close)
        return sender


def processor_seconds(process):
    """User and system time so far, of all its threads. Linux only."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_bytes(daemon):
    command = ["ps", "-o", "rss=", "-p", str(daemon.process.pid)]
    status = Path(f"/proc/{daemon.process.pid}/status")
    kibibytes = (
        re.search(r"VmRSS:\s*(\d+)", status.read_text())[1]
        if status.exists()
        else subprocess.check_output(command)
    )
    return int(kibibytes) * 1024


def _text(text):
    return len(text.encode()).to_bytes(2) + text.encode()
