"""Seeded streams of (arrival, duration, deadline) in seconds, made to be unlike each other."""

import random
from functools import partial
from itertools import accumulate


def _poisson(rng, count):
    return list(accumulate(rng.expovariate(1) for _ in range(count)))


def _bursty(rng, count):
    """Bursts of about 40 jobs, with long pauses between them."""
    return list(accumulate(rng.expovariate(1 / 32 if rng.random() < 1 / 40 else 5) for _ in range(count)))


def _batches(rng, count):
    return [10 * at for at in _poisson(rng, count // 10) for _ in range(10)]


def _equal(rng):
    return 1


def _uniform(rng):
    return rng.uniform(0.5, 1.5)


def _exponential(rng):
    return rng.expovariate(1)


def _bimodal(rng):
    return 10 if rng.random() < 0.2 else 1


def _heavy_tailed(rng):
    return rng.lognormvariate(0, 1.5)


def _loose(rng, duration, mean):
    return mean * rng.uniform(20, 100)


def _tight(rng, duration, mean):
    return duration + mean * rng.uniform(0, 5)


def _proportional(rng, duration, mean):
    return duration * rng.uniform(2, 10)


def _mixed(rng, duration, mean):
    """From urgent to almost whenever."""
    return duration + mean * 10 ** rng.uniform(0, 2.5)


def _stream(arrivals, size, lead, load, count=4000, seed=1):
    rng = random.Random(seed)
    times = arrivals(rng, count)
    sizes = [size(rng) for _ in times]
    scale, mean = load * times[-1] / sum(sizes), load * times[-1] / len(times)
    return [(at, s * scale, at + lead(rng, s * scale, mean)) for at, s in zip(times, sizes, strict=True)]


def steady_mix(seed, count=2000):
    """Two or three senders, each with its own size, load, lead, size of batch and rhythm."""
    rng, jobs = random.Random(seed), []
    sizes = [1, *rng.choices([1.5, 2, 3, 5, 10, 30], k=rng.choice([1, 1, 2]))]
    loads = rng.choices([0.1, 0.3, 0.5, 0.7, 0.84, 1, 1.5], k=len(sizes))
    span = count / sum(load / size for size, load in zip(sizes, loads, strict=True))
    for size, load in zip(sizes, loads, strict=True):
        batch, lead = (
            rng.choice([1, 1, 1, 10, 100]),
            min(size * rng.choice([1.5, 3, 10, 30, 100, 1000]), span / 4),
        )
        gap, is_periodic, jitter = size * batch / load, rng.random() < 0.5, rng.choice([0, 0, 0.5])
        at = rng.random() * gap
        while at < span:
            jobs += [
                (
                    at,
                    size * (1 + jitter * rng.uniform(-1, 1)),
                    at + lead * (1 + jitter * rng.uniform(-0.5, 1)),
                )
                for _ in range(batch)
            ]
            at += gap if is_periodic else rng.expovariate(1 / gap)
    return sorted(jobs)


STREAMS = {
    "Poisson, equal, loose": partial(_stream, _poisson, _equal, _loose),
    "Poisson, uniform, tight": partial(_stream, _poisson, _uniform, _tight),
    "Poisson, exponential, loose": partial(_stream, _poisson, _exponential, _loose),
    "Poisson, bimodal, tight": partial(_stream, _poisson, _bimodal, _tight),
    "Poisson, heavy-tailed, proportional": partial(_stream, _poisson, _heavy_tailed, _proportional),
    "bursty, bimodal, loose": partial(_stream, _bursty, _bimodal, _loose),
    "bursty, heavy-tailed, mixed": partial(_stream, _bursty, _heavy_tailed, _mixed),
    "batches, exponential, loose": partial(_stream, _batches, _exponential, _loose),
}
