"""The largest packet that a broker carries: as configured, as it advertises, or as inferred from failures."""

import time

ALWAYS_CARRIED_BYTES = 1024
_MQTT_LIMIT_BYTES = 2**28 - 1
_DISCONNECTS_TO_INFER = 3  # A network may fail once or twice under a message of a legal size.
_INFERRED_TTL_S = 600  # A broker's limit can be raised without a restart.


class SizeLimit:
    """It outlives connections, because most brokers show their limit by ending one."""

    def __init__(self, configured: int | None = None) -> None:
        self._configured = configured or _MQTT_LIMIT_BYTES
        self._advertised = _MQTT_LIMIT_BYTES
        self._inferred = _MQTT_LIMIT_BYTES
        self._inferred_until = 0.0
        self._failed_probes: list[int] = []

    @property
    def bytes(self) -> int:
        """Nothing larger gets through. The real limit may be lower than an inferred one."""
        inferred = self._inferred if time.monotonic() < self._inferred_until else _MQTT_LIMIT_BYTES
        return min(self._configured, self._advertised, inferred)

    @property
    def known(self) -> bool:
        return self.bytes < _MQTT_LIMIT_BYTES

    def note_advertised(self, limit: int | None) -> None:
        self._advertised = limit or _MQTT_LIMIT_BYTES

    def note_confirmed(self, size: int) -> None:
        self._failed_probes = [failed for failed in self._failed_probes if failed > size]

    def note_refused(self, size: int) -> None:
        self._inferred = max(min(self.bytes, size - 1), ALWAYS_CARRIED_BYTES)
        self._inferred_until = time.monotonic() + _INFERRED_TTL_S
        self._failed_probes = []

    def note_disconnect(self, probe_bytes: int | None) -> None:
        """The connection ended, with a probe of this size in flight, or with none."""
        if probe_bytes is None:  # Perhaps a restart, with a new limit.
            self._failed_probes, self._inferred_until = [], 0
            return
        self._failed_probes.append(probe_bytes)
        if len(self._failed_probes) >= _DISCONNECTS_TO_INFER:
            self.note_refused(max(self._failed_probes))
