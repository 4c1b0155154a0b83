"""Seeded batches of (durations, deadlines), in shapes that stress different parts of the scan."""

import random

SHAPES = ("mixed", "distinct durations", "one tier", "sorted deadlines", "mostly rejected")


def batch(shape, count, seed=1):
    """About 70% fit, but for the last shape, where about 15% do."""
    draw = random.Random(seed)
    if shape == "distinct durations":
        durations = draw.sample(range(1, count + 1), count)
    elif shape == "one tier":
        durations = [50] * count
    else:
        durations = [draw.randint(1, 100) for _ in range(count)]
    share = {"one tier": 0.7, "mostly rejected": 0.025}.get(shape, 0.5)
    horizon = int(share * sum(durations))
    deadlines = [draw.randint(1, horizon) for _ in range(count)]
    return durations, sorted(deadlines) if shape == "sorted deadlines" else deadlines
