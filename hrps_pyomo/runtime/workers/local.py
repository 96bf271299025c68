"""A pool of processes on this machine."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any

from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.workers.pool import POLL_SECONDS, Resident, Tag, WorkerLost
from hrps_pyomo.runtime.workers.process import WorkerProcess

_ATTEMPTS = 2  # a first death may have nothing to do with the call


class _Seat:
    """A resident, and the process that houses it for now."""

    def __init__(self, resident: Resident) -> None:
        self.resident = resident
        self.process: WorkerProcess | None = None
        self.moved_in = False
        self.argument: Any = None
        self.attempts = 0

    def start(self) -> WorkerProcess:
        if self.process is None:
            self.process, self.moved_in = WorkerProcess(), False
        return self.process

    def call(self, argument: Any, attempts: int = 1) -> None:
        process = self.start()
        if not self.moved_in:
            process.send(self.resident)
        self.moved_in, self.argument, self.attempts = True, argument, attempts
        process.send(argument)

    def vacate(self) -> None:
        if self.process is not None:
            self.process.stop()
        self.process = None


def _call_each(calls: list[tuple[_Seat, Any]]) -> None:
    """All start before any is called, because sending a resident waits until its process is up."""
    for seat, _ in calls:
        seat.start()
    for seat, argument in calls:
        seat.call(argument)


class LocalPool:
    def __init__(self, size: int) -> None:
        self.size = size
        self._seats: list[_Seat] = []

    def share(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Tag, Any]], budget: Budget
    ) -> Iterator[tuple[Tag, Any]]:
        self._seat([Resident.of(function)] * self.size)
        waiting = iter(jobs)
        first = list(zip(self._seats, waiting, strict=False))
        _call_each([(seat, argument) for seat, (_, argument) in first])
        busy = {seat: tag for seat, (tag, _) in first}
        while busy:
            following = next(waiting, None)  # made ready while the workers work
            seat, answer = self._next_answer(list(busy), budget)
            tag = busy.pop(seat)
            if following is not None:
                busy[seat] = following[0]
                seat.call(following[1])
            yield tag, answer

    def settle(self, functions: Sequence[Callable[[Any], Any]]) -> None:
        self._seat([Resident.of(function) for function in functions])

    def ask_all(self, argument: Any, budget: Budget) -> list[Any]:
        answers: dict[_Seat, Any] = {}
        try:
            _call_each([(seat, argument) for seat in self._seats])
            while busy := [seat for seat in self._seats if seat not in answers]:
                seat, answers[seat] = self._next_answer(busy, budget)
                if isinstance(answers[seat], WorkerLost):
                    raise answers[seat]
        except BaseException:
            self.close()  # or a late answer would be taken for that of the next question
            raise
        return [answers[seat] for seat in self._seats]

    def close(self) -> None:
        for seat in self._seats:
            seat.vacate()

    def _seat(self, residents: list[Resident]) -> None:
        self.close()
        self._seats = [_Seat(resident) for resident in residents]

    def _next_answer(self, busy: list[_Seat], budget: Budget) -> tuple[_Seat, Any]:
        while not budget.spent:
            housed = {seat.process.inbox: (seat, seat.process) for seat in busy if seat.process}
            ready = wait(list(housed), POLL_SECONDS)
            for seat, process in (each for inbox, each in housed.items() if inbox in ready):
                if (reply := process.receive()) is not None:
                    if reply.error is not None:
                        raise reply.error
                    return seat, reply.value
                seat.vacate()
                if seat.attempts == _ATTEMPTS:
                    return seat, WorkerLost()
                seat.call(seat.argument, seat.attempts + 1)
        raise BudgetSpent
