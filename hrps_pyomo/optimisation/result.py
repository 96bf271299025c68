"""`Result`: an answer, with what needs more than its own figures: plots, and other dispatches."""

import os
from numbers import Integral
from typing import TYPE_CHECKING

import pandas as pd

from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.errors import InputError
from hrps_pyomo.kernel.cycle import steadiest_flows
from hrps_pyomo.optimisation.general_path import best_dispatch
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.folder import read_answer
from hrps_pyomo.results.operation import tidied

if TYPE_CHECKING:
    from hrps_pyomo.report.plots import ResultPlots


class Result(Answer):
    """A design and its dispatch, checked against every constraint and billed without the solver.

    It cannot be changed: each table is a new DataFrame, yours to edit.
    """

    @property
    def plot(self) -> "ResultPlots":
        """The plots, such as `result.plot.convergence()`."""
        from hrps_pyomo.report.plots import ResultPlots  # Matplotlib is slow to import

        return ResultPlots(self)

    def dispatch_of(self, future: str | None = None, year: int = 1) -> pd.DataFrame:
        """The dispatch in another future, or in another year of the study.

        It is found again from a few saved numbers at each call, so that a result holds one dispatch only.

        Parameters
        ----------
        future : str, optional
            The future's name. By default, the first.
        year : int
            The year of the study, counted from 1.

        Returns
        -------
        pandas.DataFrame
            The columns of `dispatch`.

        Examples
        --------
        >>> result.dispatch_of(year=10)["import_kw"].max()
        """
        problem, names = self.problem, self.problem.futures.names
        if future is not None and str(future) not in names:
            raise InputError(f"There is no future {future!r}. Choose from {', '.join(map(repr, names))}.")
        if isinstance(year, bool) or not isinstance(year, Integral) or not 1 <= year <= problem.finance.years:
            raise InputError(
                f"year must be a year of the study, from 1 to {problem.finance.years}, not {year!r}."
            )
        wanted = 0 if future is None else names.index(str(future))
        number = next(
            k for k, case in enumerate(problem.cases) if case.future == wanted and year in case.years
        )
        if number == 0:
            return self.dispatch
        case, sizes = problem.cases[number], problem.equipment.sizes_of(self.design)
        if not fits_kernel(problem):
            return self._dispatch(case, *best_dispatch(problem, case, sizes))
        if not self.plans:
            raise InputError(
                "This result was saved under rules that have since been corrected, so only its first "
                "dispatch is kept. Solve it again with hrps.solve(result.scenario, design=result.design)."
            )
        flows = steadiest_flows(problem, case, sizes, self.plans[number])
        return self._dispatch(case, tidied(case, flows))


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a folder written by `Result.save` or `hrps solve --out`.

    Parameters
    ----------
    folder : str or path

    Returns
    -------
    Result
        The saved result, after its dispatch has been checked and billed again.

    Examples
    --------
    >>> hrps.read_result("out").design
    """
    return read_answer(folder, Result)
