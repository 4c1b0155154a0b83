"""Each result of Menezes and Plaxton, by its number in the paper, on seeded random instances.

A test checks the statement against the oracles, and with it the part of admitd that rests on it.
"""

import math
import random
from itertools import combinations, pairwise, permutations, product

import pytest

import admitd
from admitd import theory
from admitd.theory import Job
from tests.paper import oracles
from tests.paper.oracles import due_by, feasible, shorter, subsets, tier, work
from tests.rivals import add_and_undo
from tests.support import needs, trace

FIGURE_1 = [Job("alpha", 4, 3), Job("beta", 1, 5), Job("gamma", 1, 7)]
HORIZON = 18


def instances(count=150, most=7, durations=(1, 2, 3, 5)):
    """Small sets with many ties, in which about half of the jobs fit."""
    for seed in range(count):
        rng = random.Random(seed)
        lengths = rng.sample(durations, rng.randint(1, min(3, len(durations))))
        latest = rng.randint(3, HORIZON - 2)
        size = seed if seed < 3 else rng.randint(3, most)
        yield [Job(n, rng.choice(lengths), rng.randint(1, latest), rng.randint(0, 5)) for n in range(size)]


def extensions(count=60):
    """(a feasible set, the jobs outside it)"""
    for jobs in instances(count, most=6):
        for held in oracles.feasible_subsets(jobs):
            yield held, [job for job in jobs if job not in held]


def tiers(count=100, most=6):
    """(jobs, one tier's matroid, its independent sets by the definition)"""
    for jobs in instances(count, most):
        for duration, matroid in theory.GreedyMatroid(jobs).tiers.items():
            yield jobs, matroid, oracles.below(oracles.tier_bases(jobs, duration))


def tree_of(jobs, tree_type=admitd.AdmitsTree):
    tree = tree_type()
    for job in jobs:
        tree.add(job.deadline, job.duration)
    return tree


def level(held, job):
    return theory.slack(held, job.deadline) // job.duration


def lengths_of(jobs):
    return tuple(sorted(job.duration for job in jobs))


def test_jacksons_rule_edf_is_on_time_if_any_order_is():
    for jobs in instances(60):
        for some in subsets(jobs):
            slots = theory.schedule(some)
            assert {slot.job for slot in slots} == some
            assert [slot.start for slot in slots] == [0, *(slot.finish for slot in slots)][:-1]
            assert all(finish - start == job.duration for job, start, finish in slots)
            assert all(finish <= job.deadline for job, _, finish in slots) == feasible(some)


def test_lemma_2_1_feasible_sets_are_those_with_no_negative_gap():
    for jobs in instances(60):
        for some in subsets(jobs):
            gaps = [theory.gap(some, time) for time in range(HORIZON)]
            assert gaps == [time - work(due_by(some, time)) for time in range(HORIZON)]
            assert all(gaps[job.deadline] >= 0 for job in some) == feasible(some) == (min(gaps) >= 0)


def test_lemma_2_2_feasible_sets_are_those_with_slack():
    assert theory.slack([]) == math.inf
    for jobs in instances(60):
        for some in subsets(jobs)[1:]:
            slack = theory.slack(some)
            assert (slack >= 0) == feasible(some) == theory.is_feasible(some)
            assert feasible(some, origin=slack)
            assert not feasible(some, origin=slack + 1)


def test_lemma_2_3_a_job_fits_if_the_slack_from_its_deadline_covers_it():
    for held, others in extensions():
        for job in others:
            slack = theory.slack(held, job.deadline)
            assert slack == min(time - work(due_by(held, time)) for time in range(job.deadline, HORIZON))
            assert (slack >= job.duration) == feasible(held | {job})


def test_section_3_1_add_check_and_undo():
    for (held, others), tree_type in product(extensions(), [admitd.AdmitsTree, add_and_undo.UndoTree]):
        tree = tree_of(held, tree_type)
        for job in others:
            tree.add(job.deadline, job.duration)
            assert (tree.slack() >= 0) == feasible(held | {job})
            tree.add(job.deadline, -job.duration)
            assert tree.slack() == theory.slack(held)


def test_section_3_2_a_rejection_rules_out_longer_jobs_due_no_later():
    for jobs in instances():
        accepted = theory.greedy(jobs)
        for lost in set(jobs) - set(accepted):
            assert all(job.deadline > lost.deadline for job in accepted if job.duration > lost.duration)


def test_algorithm_1_admits_without_writing():
    for held, others in extensions():
        tree = tree_of(held)
        for job in others:
            assert tree.admits(job.deadline, job.duration) == feasible(held | {job})
        assert tree.slack() == theory.slack(held)


def test_exchange_observation():
    exchanges = 0
    for jobs in instances(60, most=5):
        family = oracles.feasible_subsets(jobs)
        runs = [oracles.scan(order) for order in oracles.tie_orders(jobs)]
        for size in range(len(runs[0]) + 1):
            best = oracles.lightest(family, size)
            prefixes = {frozenset(run[:count]) for run in runs for count in range(size + 1)}
            for prefix, other in product(prefixes, best):
                if not prefix <= other:
                    exchanges += 1
                    assert any(
                        gained.duration == lost.duration and other - {lost} | {gained} in best
                        for gained, lost in product(prefix - other, other - prefix)
                    )
    assert exchanges > 100


def test_lemma_4_1_greedy_takes_the_most_jobs_with_the_least_work():
    for jobs in instances(most=6):
        best = oracles.optimal(jobs)
        assert oracles.greedy_outputs(jobs) <= best
        for order in oracles.tie_orders(jobs):
            chosen = admitd.select([job.duration for job in order], [job.deadline for job in order])
            assert [order[position] for position in chosen] == oracles.scan(order)


def test_lemma_4_2_the_prefixes_are_exactly_the_least_work_sets():
    for jobs in instances(most=6):
        family = oracles.feasible_subsets(jobs)
        runs = [oracles.scan(order) for order in oracles.tie_orders(jobs)]
        least_work = theory.least_work(jobs)
        assert len(least_work) == 1 + max(map(len, family))
        for size, least in enumerate(least_work):
            best = oracles.lightest(family, size)
            assert {frozenset(run[:size]) for run in runs} == best
            assert len({lengths_of(some) for some in best}) == 1
            assert {work(some) for some in best} == {least}
            assert frozenset(theory.greedy(jobs)[:size]) in best


def test_corollary_of_lemma_4_2_greedy_outputs_lead_at_every_duration():
    for jobs in instances(most=6):
        family = oracles.feasible_subsets(jobs)
        counts = {some: [len(shorter(some, duration)) for duration in range(1, 7)] for some in family}
        most = [max(column) for column in zip(*counts.values(), strict=True)]
        assert {some for some in family if counts[some] == most} == oracles.greedy_outputs(jobs)
        assert counts[frozenset(theory.greedy(jobs))] == most


def test_lemma_4_3_tiers_are_chosen_independently():
    for jobs in instances(most=6):
        bases = [oracles.tier_bases(jobs, duration) for duration in set(lengths_of(jobs))]
        assert {frozenset().union(*parts) for parts in product(*bases)} == oracles.greedy_outputs(jobs)


def test_the_feasible_sets_are_no_matroid():
    assert not oracles.is_matroid(set(oracles.feasible_subsets([Job(0, 1, 2), Job(1, 1, 2), Job(2, 2, 2)])))


def test_lemma_5_1_each_tier_is_a_matroid():
    for jobs, matroid, independent in tiers():
        assert oracles.is_matroid(independent)
        assert set(filter(matroid.is_independent, subsets(tier(jobs, matroid.duration)))) == independent


def test_lemma_5_2_the_direct_sum_is_a_matroid_of_feasible_sets():
    for jobs in instances(100, most=6):
        independent = set(filter(theory.GreedyMatroid(jobs).is_independent, subsets(jobs)))
        assert oracles.is_matroid(independent)
        assert all(map(feasible, independent))


def test_lemma_5_3_its_bases_are_the_greedy_outputs():
    for jobs in instances(100, most=6):
        matroid, outputs = theory.GreedyMatroid(jobs), oracles.greedy_outputs(jobs)
        assert {
            some for some in subsets(jobs) if matroid.rank(some) == len(some) == matroid.rank()
        } == outputs
        assert all(matroid.rank(some) == oracles.rank_in(outputs, some) for some in subsets(jobs))


def test_corollary_of_lemma_5_3_a_job_is_in_every_optimal_answer_some_or_none():
    seen = set()
    for jobs in instances(400, most=8):
        best = oracles.optimal(jobs)
        words = {0: "none", len(best): "every"}
        expected = {job: words.get(sum(job in answer for answer in best), "some") for job in jobs}
        assert theory.GreedyMatroid(jobs).membership() == expected
        seen.update(expected.values())
    assert seen == {"every", "some", "none"}


def test_lemma_5_4_a_job_fits_if_its_level_is_at_least_one():
    for held, others in extensions():
        for job in others:
            assert (level(held, job) >= 1) == feasible(held | {job})


def test_lemma_5_5_adding_a_job_lowers_the_later_levels_of_its_tier_by_one():
    for held, others in extensions():
        for first, second in permutations(others, 2):
            if first.duration == second.duration and first.deadline <= second.deadline and level(held, first):
                assert feasible(held | {first})
                assert level(held | {first}, second) == level(held, second) - 1


def test_lemma_5_6_equal_jobs_fit_if_the_ith_has_level_i():
    for held, others in extensions():
        for duration in set(lengths_of(others)):
            for added in subsets(tier(others, duration)):
                in_order = sorted(added, key=lambda job: job.deadline)
                high_enough = all(level(held, job) >= place for place, job in enumerate(in_order, 1))
                assert high_enough == feasible(held | added)


def test_theorem_1_each_tier_matroid_is_nested():
    for jobs, matroid, independent in tiers():
        members, chain = tier(jobs, matroid.duration), list(matroid.chain())
        for held in oracles.greedy_outputs(shorter(jobs, matroid.duration)):
            assert matroid.levels == {job: level(held, job) for job in members}
        assert all(set(link.jobs) == due_by(members, link.deadline) for link in chain)
        assert all(set(a.jobs) < set(b.jobs) and a.capacity < b.capacity for a, b in pairwise(chain))
        for some in subsets(members):
            within = all(len(some.intersection(link.jobs)) <= link.capacity for link in chain)
            assert within == (some in independent)


def test_corollary_of_theorem_1_ties_broken_by_value_give_the_most_value():
    for jobs in instances(400):
        best, accepted = oracles.optimal(jobs), frozenset(theory.greedy(jobs))
        assert accepted in best
        assert oracles.value(accepted) == max(map(oracles.value, best))


def test_figure_1():
    assert theory.min_cut(FIGURE_1) == (3, 5, 1)
    assert set(theory.network(FIGURE_1)) == {
        *[("source", "job alpha", 4), ("source", "job beta", 1), ("source", "job gamma", 1)],
        *[("job alpha", "by 3", 7), ("job beta", "by 5", 7), ("job gamma", "by 7", 7)],
        *[("by 7", "by 5", 7), ("by 5", "by 3", 7)],
        *[("by 3", "sink", 3), ("by 5", "sink", 2), ("by 7", "sink", 2)],
    }


def test_theorem_2_the_maximum_flow_is_the_least_threshold_cut():
    for jobs in instances(300, most=12):
        cuts = [time + work(jobs) - work(due_by(jobs, time)) for time in range(HORIZON)]
        arcs = theory.network(jobs)
        assert len(arcs) <= 4 * len(jobs)
        assert oracles.max_flow(arcs) == oracles.flow_rank(jobs) == min(cuts) == theory.flow_rank(jobs)
        assert theory.min_cut(jobs) == (cuts.index(min(cuts)), min(cuts), work(jobs) - min(cuts))


def test_corollary_3_feasible_means_full_rank_and_a_job_fits_if_its_marginal_is_full():
    for jobs in instances(60):
        assert all((theory.flow_rank(some) == work(some)) == feasible(some) for some in subsets(jobs))
    for held, others in extensions():
        for job in others:
            assert (theory.flow_rank([job], given=held) == job.duration) == feasible(held | {job})


def test_theorem_4_the_flow_rank_is_an_integer_polymatroid():
    for jobs in instances(60, most=6):
        rank = {some: theory.flow_rank(some) for some in subsets(jobs)}
        assert rank[frozenset()] == 0
        assert {type(amount) for amount in rank.values()} == {int}
        for one, other in combinations(rank, 2):
            assert rank[one & other] <= rank[one] <= rank[one | other]
            assert rank[one] + rank[other] >= rank[one & other] + rank[one | other]


def test_corollary_5_marginals_diminish():
    for jobs in instances(60, most=6):
        for job in jobs:
            marginal = {some: theory.flow_rank([job], given=some) for some in subsets(set(jobs) - {job})}
            assert all(marginal[small] >= marginal[large] for large in marginal for small in subsets(large))


def test_remark_with_unit_jobs_the_flow_rank_counts_jobs():
    for jobs in instances(60, most=8, durations=[1]):
        assert theory.flow_rank(jobs) == max(map(len, oracles.feasible_subsets(jobs)))


def test_lemma_6_1_the_contracted_threshold_formula():
    for jobs, matroid, _ in tiers():
        duration = matroid.duration
        members = tier(jobs, duration)
        for held in oracles.greedy_outputs(shorter(jobs, duration)):
            times = sorted({0, *(job.deadline for job in held | members)})
            raw = [(time - work(due_by(held, time))) // duration for time in times]
            bounds = {time: min(raw[place:]) for place, time in enumerate(times)}
            assert matroid.levels == {job: bounds[job.deadline] for job in members}
            for some in subsets(members):
                formula = min(bound + len(some - due_by(some, time)) for time, bound in bounds.items())
                assert theory.flow_rank(some, given=held) // duration == formula


def test_theorem_6_the_contracted_flow_gives_the_tier_rank():
    for jobs, matroid, independent in tiers(60):
        duration = matroid.duration
        members, choices = tier(jobs, duration), oracles.greedy_outputs(shorter(jobs, duration))
        assert frozenset(matroid.shorter()) in choices
        for held in choices:
            assert matroid.rank() == (oracles.flow_rank(held | members) - work(held)) // duration
            for some in subsets(members):
                contracted = theory.flow_rank(some, given=held)
                assert contracted // duration == oracles.rank_in(independent, some) == matroid.rank(some)
                assert (contracted == work(some)) == (some in independent)


def test_corollary_7_a_job_is_accepted_if_it_raises_the_rank_of_its_tier():
    for jobs in instances(100, most=5):
        matroids = theory.GreedyMatroid(jobs).tiers
        for order in oracles.tie_orders(jobs):
            accepted = oracles.scan(order)
            for place, job in enumerate(order):
                matroid, seen = matroids[job.duration], tier(order[:place], job.duration)
                assert matroid.rank(seen | {job}) - matroid.rank(seen) == (job in accepted)


def test_corollary_8_edmonds_greedy_solves_the_linear_program():
    for jobs in instances(80, most=9):
        shares = theory.fractional(jobs)
        order = list(shares)
        ranks = [oracles.flow_rank(order[:size]) for size in range(len(jobs) + 1)]
        assert list(shares.values()) == theory.marginals(order) == [b - a for a, b in pairwise(ranks)]
        assert feasible(Job(job.id, time, job.deadline) for job, time in shares.items() if time)
        earned = sum(job.value * time / job.duration for job, time in shares.items())
        assert earned == pytest.approx(oracles.most_divisible_value(jobs))


def test_wt40_has_3592_jobs_on_time():
    problems = trace.wt40(needs.public_data("wt40.txt"))
    assert sum(len(admitd.select(durations, deadlines)) for durations, _, deadlines in problems) == 3592


def test_cp_sat_agrees_on_count_work_and_value_on_wt40():
    pytest.importorskip("ortools")
    from tests.rivals import cp_sat

    for durations, weights, deadlines in trace.wt40(needs.public_data("wt40.txt")):
        jobs = list(map(Job, range(40), durations, deadlines, weights))
        # A job outweighs all the work, and a unit of work all the value.
        unit = sum(weights) + 1
        worths = [(sum(durations) + 1 - job.duration) * unit + job.value for job in jobs]
        theirs, ours = [jobs[job] for job in cp_sat.select(durations, deadlines, worths)], theory.greedy(jobs)
        assert (len(ours), work(ours)) == (len(theirs), work(theirs))
        assert oracles.value(ours) == oracles.value(theirs)
