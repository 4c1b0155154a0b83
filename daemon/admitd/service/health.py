"""Whether the daemon can do its job, told to systemd and to the HTTP probes."""

import os
import socket
import time
from contextlib import suppress

STALLED_AFTER_S = 60.0


class Health:
    def __init__(self) -> None:
        self.active = False  # It owns its state and has restored it.
        self.broker_connected = False
        self.store_writable = False
        self.connections = 0
        self.status = "starting"
        self._last_beat = time.monotonic()
        self._systemd = os.environ.get("NOTIFY_SOCKET")

    @property
    def alive(self) -> bool:
        return time.monotonic() - self._last_beat < STALLED_AFTER_S

    @property
    def ready(self) -> bool:
        return self.active and self.broker_connected and self.store_writable

    def beat(self) -> None:
        """Called by the loop that does the work, so that a stuck loop starves the watchdog."""
        if (now := time.monotonic()) - self._last_beat >= 0.25:
            self._last_beat = now
            self.notify("WATCHDOG=1")

    def describe(self, status: str) -> bool:
        """Set the status line, and return whether it changed."""
        changed, self.status = status != self.status, status
        if changed:
            self.notify(f"STATUS={' '.join(status.split())}")
        return changed

    def notify(self, assignment: str) -> None:
        if self._systemd:
            address = "\0" + self._systemd[1:] if self._systemd.startswith("@") else self._systemd
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(assignment.encode(), socket.MSG_DONTWAIT, address)
