"""The largest packet that a broker carries: as configured, as it states, or as it has shown."""

import time

ALWAYS_CARRIED_BYTES = 1024
_MQTT_LIMIT_BYTES = 2**28 - 1
_CUTS_TO_CONVICT = 3  # A network may fail once or twice under a message of a legal size.
_MEMORY_S = 600  # A broker's limit can be raised without a restart.


class SizeLimit:
    """It outlives connections, because most brokers show their limit by ending one."""

    def __init__(self, configured: int | None = None) -> None:
        self._configured = configured or _MQTT_LIMIT_BYTES
        self._stated = _MQTT_LIMIT_BYTES
        self._shown = _MQTT_LIMIT_BYTES
        self._shown_until = 0.0
        self._suspects: list[int] = []

    @property
    def bytes(self) -> int:
        """Nothing larger gets through. A limit that was only shown may in truth be lower."""
        shown = self._shown if time.monotonic() < self._shown_until else _MQTT_LIMIT_BYTES
        return min(self._configured, self._stated, shown)

    @property
    def known(self) -> bool:
        return self.bytes < _MQTT_LIMIT_BYTES

    def note_stated(self, limit: int | None) -> None:
        self._stated = limit or _MQTT_LIMIT_BYTES

    def note_carried(self, size: int) -> None:
        self._suspects = [suspect for suspect in self._suspects if suspect > size]

    def note_refused(self, size: int) -> None:
        self._shown = max(min(self.bytes, size - 1), ALWAYS_CARRIED_BYTES)
        self._shown_until = time.monotonic() + _MEMORY_S
        self._suspects = []

    def note_cut(self, suspect: int | None) -> None:
        """The connection ended, with a packet of this size alone in flight, or with none under suspicion."""
        if suspect is None:  # Perhaps a restart, with a new limit.
            self._suspects, self._shown_until = [], 0
            return
        self._suspects.append(suspect)
        if len(self._suspects) >= _CUTS_TO_CONVICT:
            self.note_refused(max(self._suspects))
