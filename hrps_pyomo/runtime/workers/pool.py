"""The interface of a pool of workers, and opening one on this machine or on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from types import ModuleType
from typing import Any, Protocol, TypeVar

import cloudpickle

from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.runtime.budget import Budget

POLL_SECONDS = 0.1  # how soon a time limit or Ctrl-C is noticed

Tag = TypeVar("Tag")


class WorkerLost(SolverError):
    """Raised when every worker that tried a call has died."""

    def __init__(self) -> None:
        super().__init__(
            "The worker process died, and so did the next one that tried. "
            "If memory ran out, use fewer workers or a shorter horizon."
        )


class Actor:
    """A function that stays on a worker between calls, and keeps its state there.

    It is always sent as it was first pickled, so a lost worker's copy can be made again anywhere.
    """

    def __init__(self, packed: bytes) -> None:
        self.packed = packed
        self._function: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, function: Callable[[Any], Any]) -> "Actor":
        try:
            return cls(cloudpickle.dumps(function))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The work cannot be sent to a worker: {error}. Let your own functions refer only to plain "
                "values, or use one worker."
            ) from None

    def unpack(self) -> Callable[[Any], Any]:
        try:
            self._function = self._function or pickle.loads(self.packed)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"A worker cannot load its work: {error}. Install the same packages on it as here."
            ) from None
        return self._function

    def __call__(self, argument: Any) -> Any:
        return self.unpack()(argument)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Actor, (self.packed,)


class Pool(Protocol):
    """Workers that share jobs, or that each keep a function.

    Calls raise BudgetSpent when time is up. A worker that dies is replaced.
    """

    @property
    def size(self) -> int: ...

    def share(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Tag, Any]], budget: Budget
    ) -> Iterator[tuple[Tag, Any]]:
        """Yield each job's tag with `function` of its argument, or with WorkerLost, as the jobs end."""
        ...

    def settle(self, functions: Sequence[Callable[[Any], Any]]) -> None:
        """Give each function a worker of its own."""
        ...

    def ask_all(self, argument: Any, budget: Budget) -> list[Any]:
        """Call every function that `settle` gave out, and return the answers in order."""
        ...

    def close(self) -> None: ...


_CONNECT_SECONDS = 10


def open_pool(workers: int, client: Any = None) -> closing[Pool]:
    """Open a pool of a Dask client's workers, or else of local processes, which start when needed."""
    if client is None:
        from hrps_pyomo.runtime.workers.local import LocalPool

        return closing(LocalPool(workers))
    if not isinstance(client, _require_distributed().Client) or client.asynchronous:
        raise InputError(f"client must be a blocking dask.distributed.Client, not {type(client).__name__}.")
    if client.status != "running":
        raise InputError("The Dask client is closed. Connect a new one.")
    from hrps_pyomo.runtime.workers.cluster import ClusterPool

    return closing(ClusterPool(client))


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Connect to the Dask scheduler at an address, leaving the user's default client alone."""
    example = "as `dask scheduler` prints it, such as tcp://127.0.0.1:8786"
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address {example}, not {address!r}.")
    distributed = _require_distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start it, and give its address {example}."
        ) from None
    with closing(client):
        yield client


def _require_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Dask is not installed. Run `pip install "dask[distributed]"`, which is this package\'s `dask` '
            "extra. Workers on this machine (--workers) do not need it."
        ) from None
    return distributed
