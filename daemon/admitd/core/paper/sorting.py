# cython: boundscheck=False, wraparound=False
"""Stable sorting by a 64-bit key. Compiled, a radix sort is several times faster than `sorted`."""

from array import array

_RADIX_FROM = 32  # Keys. Below this, and when interpreted, `sorted` is the faster.
_INTERPRETED = __file__.endswith(".py")


def zeros(count: int) -> "array[int]":
    return array("q", (0,)) * count


def order_of(keys: "array[int]") -> "array[int]":
    """The positions of the keys, from the least to the greatest. No two may differ by 2**63."""
    if _INTERPRETED or len(keys) < _RADIX_FROM:
        return array("q", sorted(range(len(keys)), key=keys.__getitem__))
    return radix_order(keys)


def radix_order(given: "array[int]") -> "array[int]":
    """`order_of` for at least one key, least significant digit first."""
    keys, count = given, len(given)
    result, spare = zeros(count), zeros(count)
    order = result
    least = greatest = keys[0]
    ascending = True
    for position in range(count):
        order[position] = position
        ascending &= keys[position] >= greatest
        least, greatest = min(least, keys[position]), max(greatest, keys[position])
    if ascending:
        return result

    bits = int(greatest - least).bit_length()
    passes = -(-bits // min(11, int(count).bit_length()))
    digit_bits = -(-bits // passes)
    for done in range(passes):
        _by_digit(keys, least, done * digit_bits, (1 << digit_bits) - 1, result, spare)
        result, spare = spare, result
    return result


def _by_digit(
    keys: "array[int]", least: int, shift: int, mask: int, order: "array[int]", new_order: "array[int]"
) -> None:
    """One pass of a counting sort."""
    starts = zeros(mask + 2)
    for position in range(len(keys)):
        starts[((keys[position] - least) >> shift & mask) + 1] += 1
    for digit in range(mask):
        starts[digit + 1] += starts[digit]
    for place in range(len(keys)):
        position = order[place]
        digit = (keys[position] - least) >> shift & mask
        new_order[starts[digit]] = position
        starts[digit] += 1
