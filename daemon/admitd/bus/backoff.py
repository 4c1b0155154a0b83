"""How long to wait before trying again."""

import random


class Backoff:
    """Doubles up to a ceiling, with jitter so that many clients do not return at once."""

    def __init__(self, first: float = 0.1, longest: float = 5.0) -> None:
        self._first = self._delay = first
        self._longest = longest

    def next_delay(self) -> float:
        delay, self._delay = self._delay, min(2 * self._delay, self._longest)
        return delay * random.uniform(0.5, 1)

    def reset(self) -> None:
        self._delay = self._first
