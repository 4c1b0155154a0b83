"""Jobs with release times, predecessors and machines as an interval model for OR-Tools' CP-SAT."""

from math import ceil

from ortools.sat.python import cp_model


def most_on_time(jobs, machines, seconds, hint=()):
    """The most jobs that it finds room for, and whether it proved that to be the best.

    Jobs are as in a submit, in whole seconds. `machines` has each lane's speed and what it has. A job that
    names a predecessor is taken exactly if that one is. `hint` is a plan to start from.
    """
    model, horizon = cp_model.CpModel(), max(job.get("deadline", 0) for job in jobs)
    lanes, taken, ends = [[] for _ in machines], {}, {}
    planned = {each["id"]: each for each in hint}
    for job in jobs:
        name, earliest, latest = job["id"], job.get("not_before", 0), job.get("deadline", horizon)
        start, ends[name] = (model.new_int_var(earliest, latest, "") for _ in range(2))
        choices = []
        for lane, (speed, has) in enumerate(machines):
            if has >= set(job.get("needs", ())):
                choices.append(here := model.new_bool_var(""))
                length = ceil(job["duration"] / speed)
                lanes[lane].append(model.new_optional_interval_var(start, length, ends[name], here, ""))
                model.add_hint(here, name in planned and planned[name].get("lane", 0) == lane)
        if name in planned:
            model.add_hint(start, int(planned[name]["start"]))
        taken[name] = model.new_bool_var("")
        model.add(sum(choices) == taken[name])
        for predecessor in job.get("after", ()):
            model.add(taken[predecessor] == taken[name])
            model.add(ends[predecessor] <= start).only_enforce_if(taken[name])
    for intervals in lanes:
        model.add_no_overlap(intervals)
    model.maximize(sum(taken.values()))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 4, seconds
    status = solver.solve(model)
    found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return round(solver.objective_value) if found else 0, status == cp_model.OPTIMAL
