"""Waiting for real processes. The timeouts only end a broken test; none is a claim about speed."""

import itertools
import os
import socket
import time

PATIENCE = 60

# Below the ephemeral range, so that no outgoing connection takes a port while its server restarts.
_PORTS = itertools.cycle(range(10_000 + os.getpid() % 100 * 200, 10_200 + os.getpid() % 100 * 200))


def eventually(check, what="the condition", timeout=PATIENCE):
    """The first true value of `check()`. `what` may be a function, called on failure."""
    give_up = time.monotonic() + timeout
    while not (value := check()):
        assert time.monotonic() < give_up, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.01)
    return value


def free_port():
    for port in _PORTS:
        with socket.socket() as sock:
            try:
                sock.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise AssertionError("unreachable")


def is_listening(port):
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0
