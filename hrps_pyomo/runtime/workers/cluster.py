"""A pool on Dask distributed. An actor is a task's result, which Dask copies, and remakes if it is lost."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from hrps_pyomo.errors import HrpsError, InputError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.threads import one_thread
from hrps_pyomo.runtime.workers.pool import POLL_SECONDS, Actor, Tag, WorkerLost
from hrps_pyomo.version import __version__

_QUEUED = 3  # calls per worker: none waits for the next, and none is told to drop its copy of the actor
_PATIENCE_SECONDS = 3.0  # of silence, before asking whether any worker is left
_ONE_AT_A_TIME = threading.Lock()  # neither Pyomo nor Ipopt is safe in threads


def _call(actor: Actor, argument: Any) -> Any:
    with _ONE_AT_A_TIME, one_thread():
        return actor(argument)


class _Assignment(NamedTuple):
    """A function, its actor on the cluster, and the worker that should run it."""

    function: Callable[[Any], Any]
    actor: Future
    worker: str | None


class ClusterPool:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._assignments: list[_Assignment] = []
        self._ended: SimpleQueue[str] = SimpleQueue()
        self._running: dict[Any, tuple[Future, Any]] = {}
        self._has_no_workers = False
        _require_same_package(client)

    @property
    def size(self) -> int:
        return max(1, len(self._workers()))

    def share(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Tag, Any]], budget: Budget
    ) -> Iterator[tuple[Tag, Any]]:
        actor, waiting, lost = self._send_actor(function, None), iter(jobs), []
        while True:
            for job in islice(waiting, max(0, _QUEUED * self.size - len(self._running))):
                self._submit(actor, job[1], job, None)
            if not self._running:
                break
            job, answer = self._next_answer(budget)
            if isinstance(answer, WorkerLost):
                lost.append(job)
            else:
                yield job[0], answer
        # Dask blames every call that was queued on a worker when it died. So each is tried alone.
        for tag, argument in lost:
            self._submit(self._send_actor(function, None), argument, tag, None)
            yield self._next_answer(budget)

    def settle(self, functions: Sequence[Callable[[Any], Any]]) -> None:
        workers = [*self._workers(), *[None] * len(functions)]
        self._assignments = [
            self._assign(each, worker) for each, worker in zip(functions, workers, strict=False)
        ]

    def ask_all(self, argument: Any, budget: Budget) -> list[Any]:
        self._running.clear()
        for place, assignment in enumerate(self._assignments):
            self._submit(assignment.actor, argument, place, assignment.worker)
        reassign = partial(self._reassign_orphans, argument)
        answers = dict(self._next_answer(budget, reassign) for _ in self._assignments)
        if any(isinstance(answer, WorkerLost) for answer in answers.values()):
            raise WorkerLost
        return [answers[place] for place in sorted(answers)]

    def close(self) -> None:
        futures = [future for future, _ in self._running.values()] + [
            each.actor for each in self._assignments
        ]
        self._running, self._assignments = {}, []
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(futures)

    def _workers(self) -> list[str]:
        return sorted(self._inquire(self._client.nthreads))

    def _inquire(self, question: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        if self._client.status != "running":
            raise _disconnected()
        try:
            return question()
        except OSError:
            raise _disconnected() from None

    def _reassign_orphans(self, argument: Any) -> None:
        """Move tasks whose worker has gone. Dask lets one that found no worker wait, though others come."""
        processing = self._inquire(self._client.processing)
        under_way = {key for keys in processing.values() for key in keys}
        for key, (call, place) in list(self._running.items()):
            assignment = self._assignments[place]
            orphaned = assignment.worker is not None and assignment.worker not in processing
            if processing and orphaned and not call.done() and not {key, assignment.actor.key} & under_way:
                worker = min(processing, key=[each.worker for each in self._assignments].count)
                del self._running[key]
                self._assignments[place] = assignment = self._assign(assignment.function, worker)
                self._submit(assignment.actor, argument, place, worker)

    def _assign(self, function: Callable[[Any], Any], worker: str | None) -> _Assignment:
        return _Assignment(function, self._send_actor(function, worker), worker)

    def _send_actor(self, function: Callable[[Any], Any], worker: str | None) -> Future:
        return self._task(worker, Actor, Actor.of(function).packed)

    def _submit(self, actor: Future, argument: Any, tag: Any, worker: str | None) -> None:
        future = self._task(worker, _call, actor, argument)
        self._running[future.key] = future, tag
        ended = self._ended
        future.add_done_callback(lambda done: ended.put(done.key))

    def _task(self, worker: str | None, *call: Any) -> Future:
        if self._client.status != "running":
            raise _disconnected()
        place: dict[str, Any] = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with warnings.catch_warnings():
            # Scattered data, which Dask advises, cannot be remade when its worker is lost.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, pure=False, **place)

    def _next_answer(self, budget: Budget, on_silence: Callable[[], None] = lambda: None) -> tuple[Any, Any]:
        ask_at = time.monotonic() + _PATIENCE_SECONDS
        while not budget.spent:
            if self._client.status != "running":
                raise _disconnected()
            if time.monotonic() > ask_at:
                self._warn_if_no_workers()
                on_silence()
                ask_at = time.monotonic() + _PATIENCE_SECONDS
            try:
                key = self._ended.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            if key not in self._running:
                continue
            future, tag = self._running[key]
            try:
                answer = future.result(timeout=2)
            except TimeoutError:  # the answer is slow to come, or was lost with its worker and is made again
                self._ended.put(key)
                continue
            except KilledWorker:
                answer = WorkerLost()
            except (CancelledError, OSError):
                raise _disconnected() from None
            del self._running[key]
            return tag, answer
        raise BudgetSpent

    def _warn_if_no_workers(self) -> None:
        """Warn only, since a batch queue or an adaptive cluster may be about to send workers."""
        told, self._has_no_workers = self._has_no_workers, not self._workers()
        if self._has_no_workers and not told:
            logging.getLogger(__name__).warning(
                "The Dask scheduler has no workers. Waiting for one: dask worker %s --nthreads 1",
                self._client.scheduler.address,
            )


def _require_same_package(client: Client) -> None:
    """Refuse a cluster without this version of the package, where Dask would fail obscurely."""

    def version() -> str | None:  # nested, so that it travels as code and not as a name in this package
        try:
            return __import__("hrps_pyomo").__version__
        except ImportError:
            return None

    try:
        found = {"scheduler": client.run_on_scheduler(version)}
        found |= {f"worker {name}": each for name, each in client.run(version, on_error="ignore").items()}
    except OSError:
        raise _disconnected() from None
    for place, theirs in found.items():
        if theirs != __version__:
            has = "lacks hrps_pyomo" if theirs is None else f"has hrps_pyomo {theirs}"
            raise InputError(
                f"The Dask {place} {has}. Install version {__version__}, as here, for the scheduler and "
                "every worker, and restart them."
            )


def _disconnected() -> HrpsError:
    return HrpsError("The Dask scheduler went away, or cancelled the work. Start it, and run this again.")
