"""The problem as a 0-1 program for OR-Tools' CP-SAT, with one constraint for each distinct deadline."""

from itertools import groupby

from ortools.sat.python import cp_model


def select(durations, deadlines, worths=None):
    """The indexes of a feasible set proved to have the greatest worth. By default each job is worth 1."""
    model = cp_model.CpModel()
    on_time = [model.new_bool_var(f"job {job}") for job in range(len(durations))]
    due = []
    by_deadline = sorted(range(len(deadlines)), key=deadlines.__getitem__)
    for deadline, jobs in groupby(by_deadline, key=deadlines.__getitem__):
        due += jobs
        lengths = [durations[job] for job in due]
        if sum(lengths) > deadline:
            model.add(cp_model.LinearExpr.weighted_sum([on_time[job] for job in due], lengths) <= deadline)
    model.maximize(cp_model.LinearExpr.weighted_sum(on_time, worths or [1] * len(on_time)))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    status = solver.solve(model)
    if status != cp_model.OPTIMAL:
        raise RuntimeError(f"CP-SAT ended with {solver.status_name(status)}")
    return [job for job, chosen in enumerate(on_time) if solver.boolean_value(chosen)]
