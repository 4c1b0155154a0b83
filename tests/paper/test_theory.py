"""`admitd.theory` as a library: its examples, its edges and its errors."""

import doctest
import importlib
import math
import pkgutil
from fractions import Fraction

import numpy
import pytest

from admitd import theory
from admitd.theory import Job

TAKES_JOBS = [
    theory.GreedyMatroid,
    theory.flow_rank,
    theory.fractional,
    theory.greedy,
    theory.is_feasible,
    theory.least_work,
    theory.marginals,
    theory.min_cut,
    theory.network,
    theory.schedule,
    theory.slack,
    theory.to_dot,
    lambda jobs: theory.gap(jobs, 3),
    lambda jobs: theory.slack(jobs, 3),
]
MODULES = [
    "admitd.theory",
    *(found.name for found in pkgutil.iter_modules(theory.__path__, "admitd.theory.")),
]


@pytest.mark.parametrize("name", MODULES)
def test_the_docstring_examples_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > failed == 0


@pytest.mark.parametrize(
    ("fields", "error", "words"),
    [
        ((None, 1, 1), TypeError, "id is text or an integer"),
        (("a", "1", 1), TypeError, "duration of job 'a' is '1', not an integer"),
        (("a", 1, 2.0), TypeError, "deadline of job 'a' is 2.0, not an integer"),
        (("a", 0, 1), ValueError, "duration of job 'a' is 0"),
        (("a", 1, -1), ValueError, "deadline of job 'a' is -1"),
        (("a", 1, 2**61 + 1), ValueError, "deadline of job 'a'"),
        (("a", 1, 1, "high"), TypeError, "value of job 'a'"),
        (("a", 1, 1, True), TypeError, "value of job 'a'"),
        (("a", 1, 1, -1), ValueError, "value of job 'a'"),
        (("a", 1, 1, math.nan), ValueError, "value of job 'a'"),
        (("a", 1, 1, math.inf), ValueError, "value of job 'a'"),
    ],
)
def test_a_bad_job_says_what_is_wrong(fields, error, words):
    with pytest.raises(error, match=words):
        Job(*fields)


@pytest.mark.parametrize("function", TAKES_JOBS)
def test_a_job_set_is_any_iterable_of_jobs_with_distinct_ids(function):
    jobs = [Job("a", 2, 3), Job("b", 2, 0), Job("c", 1, 4)]
    assert repr(function(iter(jobs))) == repr(function(jobs))
    with pytest.raises(ValueError, match="the id '1' is given twice"):
        function([Job(1, 1, 1), Job("1", 2, 2)])
    with pytest.raises(TypeError, match="expected a Job"):
        function([("a", 1, 1)])


def test_a_matroid_refuses_jobs_that_are_not_its_own():
    short, long = Job("short", 1, 5), Job("long", 2, 5)
    matroid = theory.GreedyMatroid([short, long])
    with pytest.raises(ValueError, match="not in the tier of duration 1"):
        matroid.tiers[1].rank([long])
    with pytest.raises(ValueError, match="not one of this matroid's jobs"):
        matroid.is_independent([Job("short", 1, 6)])


def test_a_given_job_adds_no_rank_again():
    a, b = Job("a", 2, 9), Job("b", 3, 9)
    assert theory.flow_rank([a, b], given=[a]) == 3


def test_the_largest_times_do_not_overflow():
    jobs = [Job(number, numpy.int64(2**61), numpy.int64(2**61)) for number in range(9)]
    assert theory.min_cut(jobs) == (2**61, 2**61, 2**64)
    assert theory.marginals(jobs) == [2**61] + [0] * 8
    assert theory.GreedyMatroid(jobs).rank() == len(theory.greedy(jobs)) == 1


@pytest.mark.parametrize("values", [(0.3, 0.1), (Fraction(1), Fraction(1, 3)), numpy.array([0.3, 0.1])])
def test_equal_rates_of_value_keep_their_order(values):
    jobs = [Job("a", 3, 3, values[0]), Job("b", 1, 3, values[1])]
    assert list(theory.fractional(jobs).values()) == [3, 0]


def test_an_id_stays_text_in_dot():
    assert r'"source" -> "job \"] \\N\n&amp;lt;" [label=1]' in theory.to_dot([Job('"] \\N\n&lt;', 1, 1)])
