"""`check_strategy` catches each fault, and passes what is merely modest."""

from dataclasses import dataclass, replace
from itertools import count

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.testing import check_strategy


def strategy_that(run, require_solvable=lambda problem: None):
    """`run(task, benders)` is given Benders' own `run`."""

    @dataclass(frozen=True, kw_only=True)
    class Changed(hrps.Benders):
        def run(self, task):
            return run(task, super().run)

        def require_solvable(self, problem):
            require_solvable(problem)

    return Changed()


def with_outcome(change):
    return lambda task, benders: (outcome := benders(task)) and replace(outcome, **change(outcome, task))


def with_rounds(change):
    def run(task, benders):
        report = task.report
        task.report = lambda lower, upper, *rest: report(*change(lower, upper), *rest)
        return benders(task)

    return run


def halved(design):
    return hrps.Design(*(size / 2 for size in vars(design).values()))


def minds_the_time_only_at_first(task, benders):
    return None if task.budget.spent else benders(replace(task, budget=Budget()))


def evaluates(designs):
    def run(task, benders):
        for _ in designs:
            task.evaluate(task.typical_sizes)
        return hrps.Outcome(task.typical_sizes)

    return run


def spins(task, benders):
    while True:
        pass


FAULTS = {
    "a bound too high by a quarter": (
        with_outcome(lambda found, task: {"lower_bound": found.lower_bound and found.lower_bound + 0.25}),
        "false lower bound in its outcome",
    ),
    "its own cost as the bound": (
        with_outcome(lambda found, task: {"lower_bound": task.rounds[-1].upper_bound}),
        "false lower bound in its outcome",
    ),
    "its own cost as the bound, once the gap has closed": (
        with_outcome(
            lambda found, task: {} if found.stopped_early else {"lower_bound": task.rounds[-1].upper_bound}
        ),
        "false lower bound in its outcome",
    ),
    "a false bound in rounds": (
        with_rounds(lambda lower, upper: (lower and lower + 0.25, upper)),
        "false lower bound in round",
    ),
    "a false cost in rounds": (
        with_rounds(lambda lower, upper: (lower, lower)),
        "false upper bound in round",
    ),
    "too little import": (
        with_outcome(
            lambda found, task: {"flows": found.flows._replace(import_kw=0.999 * found.flows.import_kw)}
        ),
        "infeasible answer: the power balance",
    ),
    "too small a design": (
        with_outcome(
            lambda found, task: (
                {"design": halved(found.design), "flows": None, "plans": ()}
                if task.problem.has_limits
                else {}
            )
        ),
        "'import limit'.*infeasible answer",
    ),
    "no constraints": (lambda task, benders: benders(replace(task, constraints=None)), "with a constraint"),
    "no constraints, in silence": (
        lambda task, benders: benders(replace(task, constraints=None, callback=None)),
        "the constraint .* is broken",
    ),
    "no time limit": (lambda task, benders: benders(replace(task, budget=Budget())), "time limit.*rounds"),
    "no time limit, in silence": (
        lambda task, benders: benders(replace(task, budget=Budget(), callback=None)),
        "time limit.*went on to the optimum",
    ),
    "one look at the time": (minds_the_time_only_at_first, "time limit.*rounds"),
    "a fixed number of designs": (evaluates(range(10)), "time limit.*10 more designs"),
    "designs without end": (evaluates(count()), "time limit.*more designs"),
    "no return": (lambda task, benders: benders(task) and None, "returned None"),
    "an error": (lambda task, benders: 1 / 0, "raised ZeroDivisionError"),
}


@pytest.mark.parametrize(("run", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named(run, message):
    with pytest.raises(AssertionError, match=message):
        check_strategy(strategy_that(run))


def test_refusing_the_constrained_site_does_not_hide_dropped_constraints():
    def one_day_only(problem):
        if problem.horizon.days > 1:
            raise hrps.InputError("One day only.")

    def drops_them(task, benders):
        return benders(replace(task, constraints=None, callback=None))

    with pytest.raises(AssertionError, match=r"with a constraint.*is broken"):
        check_strategy(strategy_that(drops_them, one_day_only))


def test_a_loop_that_calls_nothing_is_ended():
    with pytest.raises(AssertionError, match=r"did not end within 0\.2 seconds"):
        check_strategy(strategy_that(spins), patience=0.2)


def test_refusing_everything_is_no_way_to_pass():
    def refuse(problem):
        raise hrps.InputError("Not this one.")

    with pytest.raises(AssertionError, match=r"refuses every site.*Not this one"):
        check_strategy(strategy_that(lambda task, benders: benders(task), refuse))


def test_a_class_is_not_a_strategy():
    with pytest.raises(AssertionError, match="an instance"):
        check_strategy(hrps.Benders)


def test_a_heuristic_with_no_bound_passes():
    class BuildNothing(hrps.Strategy):
        name = "nothing"

        def require_solvable(self, problem):
            if problem.has_limits:
                raise hrps.InputError("It cannot keep a grid limit.")

        def run(self, task):
            if task.constraints is not None:
                raise hrps.InputError("It cannot keep constraints.")
            return hrps.Outcome(hrps.Design())

    table = check_strategy(BuildNothing())
    assert table["status"].value_counts().to_dict() == {"converged": 6, "refused": 2}
    assert (table["total_cost"] > table["optimum"]).sum() == 6
