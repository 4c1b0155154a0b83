"""How many lanes some traffic needs."""

from collections.abc import Callable

from admitd.core.settings import MAX_LANES


def fewest_lanes(enough: Callable[[int], bool]) -> int | None:
    """A number of lanes that is enough while one fewer is not, or None. It makes at most 16 trials."""
    too_few, lanes = 0, 1
    while not enough(lanes):
        if lanes == MAX_LANES:
            return None
        too_few, lanes = lanes, min(2 * lanes, MAX_LANES)
    while lanes - too_few > 1:
        middle = (too_few + lanes) // 2
        if enough(middle):
            lanes = middle
        else:
            too_few = middle
    return lanes
