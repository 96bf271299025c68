"""The plots of one result, as `result.plot` offers them."""

from types import MethodType

from hrps_pyomo.report import methods, money, operation
from hrps_pyomo.results.answer import Answer


class ResultPlots:
    """The plots of one result. Each draws on `ax`, or on a new figure, and returns the axes."""

    def __init__(self, result: Answer) -> None:
        self.dispatch = MethodType(operation.dispatch, result)
        self.year_map = MethodType(operation.year_map, result)
        self.duration = MethodType(operation.duration, result)
        self.capacity = MethodType(operation.capacity, result)
        self.costs = MethodType(money.costs, result)
        self.cash_flow = MethodType(money.cash_flow, result)
        self.monthly_bill = MethodType(money.monthly_bill, result)
        self.futures = MethodType(money.futures, result)
        self.convergence = MethodType(methods.convergence, result)

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(f'{name}()' for name in vars(self))}>"
