"""A pool of processes on this machine."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any

from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.workers.pool import POLL_SECONDS, Actor, Tag, WorkerLost
from hrps_pyomo.runtime.workers.process import WorkerProcess

_ATTEMPTS = 2  # a first death may have nothing to do with the call


class _Worker:
    """An actor, and the process that runs it, which is replaced if it dies."""

    def __init__(self, actor: Actor) -> None:
        self.actor = actor
        self.process: WorkerProcess | None = None
        self.has_actor = False
        self.argument: Any = None
        self.attempts = 0

    def start(self) -> WorkerProcess:
        if self.process is None:
            self.process, self.has_actor = WorkerProcess(), False
        return self.process

    def call(self, argument: Any, attempts: int = 1) -> None:
        process = self.start()
        if not self.has_actor:
            process.send(self.actor)
        self.has_actor, self.argument, self.attempts = True, argument, attempts
        process.send(argument)

    def stop(self) -> None:
        if self.process is not None:
            self.process.stop()
        self.process = None


def _call_each(calls: list[tuple[_Worker, Any]]) -> None:
    """Start every process before calling any, because sending an actor waits until its process is up."""
    for worker, _ in calls:
        worker.start()
    for worker, argument in calls:
        worker.call(argument)


class LocalPool:
    def __init__(self, size: int) -> None:
        self.size = size
        self._workers: list[_Worker] = []

    def share(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Tag, Any]], budget: Budget
    ) -> Iterator[tuple[Tag, Any]]:
        self._assign([Actor.of(function)] * self.size)
        waiting = iter(jobs)
        first = list(zip(self._workers, waiting, strict=False))
        _call_each([(worker, argument) for worker, (_, argument) in first])
        busy = {worker: tag for worker, (tag, _) in first}
        while busy:
            following = next(waiting, None)  # made ready while the workers work
            worker, answer = self._next_answer(list(busy), budget)
            tag = busy.pop(worker)
            if following is not None:
                busy[worker] = following[0]
                worker.call(following[1])
            yield tag, answer

    def settle(self, functions: Sequence[Callable[[Any], Any]]) -> None:
        self._assign([Actor.of(function) for function in functions])

    def ask_all(self, argument: Any, budget: Budget) -> list[Any]:
        answers: dict[_Worker, Any] = {}
        try:
            _call_each([(worker, argument) for worker in self._workers])
            while busy := [worker for worker in self._workers if worker not in answers]:
                worker, answers[worker] = self._next_answer(busy, budget)
                if isinstance(answers[worker], WorkerLost):
                    raise answers[worker]
        except BaseException:
            self.close()  # or a late answer would be taken for that of the next question
            raise
        return [answers[worker] for worker in self._workers]

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _assign(self, actors: list[Actor]) -> None:
        self.close()
        self._workers = [_Worker(actor) for actor in actors]

    def _next_answer(self, busy: list[_Worker], budget: Budget) -> tuple[_Worker, Any]:
        while not budget.spent:
            running = {worker.process.inbox: (worker, worker.process) for worker in busy if worker.process}
            ready = wait(list(running), POLL_SECONDS)
            for worker, process in (each for inbox, each in running.items() if inbox in ready):
                if (reply := process.receive()) is not None:
                    if reply.error is not None:
                        raise reply.error
                    return worker, reply.value
                worker.stop()
                if worker.attempts == _ATTEMPTS:
                    return worker, WorkerLost()
                worker.call(worker.argument, worker.attempts + 1)
        raise BudgetSpent
