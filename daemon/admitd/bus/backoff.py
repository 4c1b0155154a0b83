"""How long to wait before trying again."""

import random

_FIRST_S = 0.1


class Backoff:
    """Doubles up to a ceiling, with jitter so that many clients do not return at once."""

    def __init__(self, longest_s: float) -> None:
        self._delay_s = _FIRST_S
        self._longest_s = longest_s

    def next_delay(self) -> float:
        delay_s, self._delay_s = self._delay_s, min(2 * self._delay_s, self._longest_s)
        return delay_s * random.uniform(0.5, 1)

    def reset(self) -> None:
        self._delay_s = _FIRST_S
