"""A pool on Dask distributed. A resident is a task's result, which Dask copies, and remakes if it is lost."""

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
from hrps_pyomo.runtime.workers.pool import POLL_SECONDS, Resident, Tag, WorkerLost
from hrps_pyomo.version import __version__

_QUEUED = 3  # calls per worker: none waits for the next, and none is told to drop its copy of the resident
_PATIENCE_SECONDS = 3.0  # of silence, before asking whether any worker is left
_ONE_AT_A_TIME = threading.Lock()  # neither Pyomo nor Ipopt is safe in threads


def _call(resident: Resident, argument: Any) -> Any:
    with _ONE_AT_A_TIME, one_thread():
        return resident(argument)


class _Tenant(NamedTuple):
    """A settled function, its copy on the cluster, and the worker that should hold it."""

    function: Callable[[Any], Any]
    resident: Future
    home: str | None


class ClusterPool:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._settled: list[_Tenant] = []
        self._ended: SimpleQueue[str] = SimpleQueue()
        self._running: dict[Any, tuple[Future, Any]] = {}
        self._deserted = False
        _require_same_package(client)

    @property
    def size(self) -> int:
        return max(1, len(self._workers()))

    def share(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Tag, Any]], budget: Budget
    ) -> Iterator[tuple[Tag, Any]]:
        resident, waiting, suspects = self._house(function, None), iter(jobs), []
        while True:
            for job in islice(waiting, max(0, _QUEUED * self.size - len(self._running))):
                self._submit(resident, job[1], job, None)
            if not self._running:
                break
            job, answer = self._next_answer(budget)
            if isinstance(answer, WorkerLost):
                suspects.append(job)
            else:
                yield job[0], answer
        # Dask blames every call that was queued on a worker when it died. Alone, only the culprit fails.
        for tag, argument in suspects:
            self._submit(self._house(function, None), argument, tag, None)
            yield self._next_answer(budget)

    def settle(self, functions: Sequence[Callable[[Any], Any]]) -> None:
        homes = [*self._workers(), *[None] * len(functions)]
        self._settled = [self._tenant(each, home) for each, home in zip(functions, homes, strict=False)]

    def ask_all(self, argument: Any, budget: Budget) -> list[Any]:
        self._running.clear()
        for place, tenant in enumerate(self._settled):
            self._submit(tenant.resident, argument, place, tenant.home)
        rehouse = partial(self._rehouse_stranded, argument)
        answers = dict(self._next_answer(budget, rehouse) for _ in self._settled)
        if any(isinstance(answer, WorkerLost) for answer in answers.values()):
            raise WorkerLost
        return [answers[place] for place in sorted(answers)]

    def close(self) -> None:
        futures = [future for future, _ in self._running.values()] + [each.resident for each in self._settled]
        self._running, self._settled = {}, []
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(futures)

    def _workers(self) -> list[str]:
        return sorted(self._inquire(self._client.nthreads))

    def _inquire(self, question: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        if self._client.status != "running":
            raise _cut_off()
        try:
            return question()
        except OSError:
            raise _cut_off() from None

    def _rehouse_stranded(self, argument: Any) -> None:
        """A task that found no worker at all waits for the one that it prefers, though others have come."""
        processing = self._inquire(self._client.processing)
        under_way = {key for keys in processing.values() for key in keys}
        for key, (call, place) in list(self._running.items()):
            tenant = self._settled[place]
            homeless = tenant.home is not None and tenant.home not in processing
            if processing and homeless and not call.done() and not {key, tenant.resident.key} & under_way:
                home = min(processing, key=[each.home for each in self._settled].count)
                del self._running[key]
                self._settled[place] = tenant = self._tenant(tenant.function, home)
                self._submit(tenant.resident, argument, place, home)

    def _tenant(self, function: Callable[[Any], Any], home: str | None) -> _Tenant:
        return _Tenant(function, self._house(function, home), home)

    def _house(self, function: Callable[[Any], Any], home: str | None) -> Future:
        return self._task(home, Resident, Resident.of(function).packed)

    def _submit(self, resident: Future, argument: Any, tag: Any, home: str | None) -> None:
        future = self._task(home, _call, resident, argument)
        self._running[future.key] = future, tag
        ended = self._ended
        future.add_done_callback(lambda done: ended.put(done.key))

    def _task(self, home: str | None, *call: Any) -> Future:
        if self._client.status != "running":
            raise _cut_off()
        place: dict[str, Any] = {"workers": [home], "allow_other_workers": True} if home else {}
        with warnings.catch_warnings():
            # Scattered data, which Dask advises, cannot be remade when its worker is lost.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, pure=False, **place)

    def _next_answer(self, budget: Budget, on_silence: Callable[[], None] = lambda: None) -> tuple[Any, Any]:
        ask_at = time.monotonic() + _PATIENCE_SECONDS
        while not budget.spent:
            if self._client.status != "running":
                raise _cut_off()
            if time.monotonic() > ask_at:
                self._tell_if_deserted()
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
                raise _cut_off() from None
            del self._running[key]
            return tag, answer
        raise BudgetSpent

    def _tell_if_deserted(self) -> None:
        """No error, because a batch queue or an adaptive cluster may be about to send workers."""
        told, self._deserted = self._deserted, not self._workers()
        if self._deserted and not told:
            logging.getLogger(__name__).warning(
                "The Dask scheduler has no workers. Waiting for one: dask worker %s --nthreads 1",
                self._client.scheduler.address,
            )


def _require_same_package(client: Client) -> None:
    """Without the package, Dask fails obscurely. With another version, the answers would be that one's."""

    def version() -> str | None:  # nested, so that it travels as code and not as a name in this package
        try:
            return __import__("hrps_pyomo").__version__
        except ImportError:
            return None

    try:
        found = {"scheduler": client.run_on_scheduler(version)}
        found |= {f"worker {name}": each for name, each in client.run(version, on_error="ignore").items()}
    except OSError:
        raise _cut_off() from None
    for place, theirs in found.items():
        if theirs != __version__:
            has = "lacks hrps_pyomo" if theirs is None else f"has hrps_pyomo {theirs}"
            raise InputError(
                f"The Dask {place} {has}. Install version {__version__}, as here, for the scheduler and "
                "every worker, and restart them."
            )


def _cut_off() -> HrpsError:
    return HrpsError("The Dask scheduler went away, or cancelled the work. Start it, and run this again.")
