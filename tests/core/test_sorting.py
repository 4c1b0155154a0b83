import random
from array import array

import pytest

from admitd.core.paper.sorting import order_of, radix_order


@pytest.mark.parametrize("count", [1, 2, 31, 32, 33, 3000])
@pytest.mark.parametrize("reach", [0, 1, 100, 2**33, 2**61])
def test_the_order_is_that_of_a_stable_sort(count, reach):
    draw = random.Random(count)
    keys = [draw.choice([-reach, reach, draw.randint(-reach, reach)]) for _ in range(count)]
    for shape in (keys, sorted(keys), sorted(keys, reverse=True)):
        expected = sorted(range(count), key=shape.__getitem__)
        assert list(radix_order(array("q", shape))) == list(order_of(array("q", shape))) == expected
