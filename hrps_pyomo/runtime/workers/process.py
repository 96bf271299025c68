"""A worker process: how it is started, and both ends of its pipes.

It is forked where that is safe, and then starts at once with the libraries and the kernel loaded. Otherwise
loky starts a new interpreter, which takes seconds. Neither way needs a `__main__` guard in the user's script.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe, resource_tracker
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Any, NamedTuple
from weakref import WeakSet

import cloudpickle
from loky.backend import get_context

from hrps_pyomo.runtime.threads import is_alone, one_blas_thread
from hrps_pyomo.runtime.workers.pool import Actor

_ONE_THREAD = dict.fromkeys(
    ("HRPS_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    "1",
)


def start_worker(target: Callable[..., None], *arguments: Any) -> BaseProcess:
    """Start a process that runs `target`, ignores Ctrl-C and keeps its libraries to one thread."""
    # A lock held by another thread, such as one of Jupyter's, would never be released in a forked child.
    if sys.platform == "linux" and is_alone():
        return _fork(target, arguments)
    process = get_context("loky").Process(
        target=_begin, args=(target, arguments), env=_ONE_THREAD, daemon=True
    )
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # which would unblock Ctrl-C
    with _ctrl_c_blocked():
        process.start()
    return process


def _fork(target: Callable[..., None], arguments: tuple[Any, ...]) -> BaseProcess:
    process = multiprocessing.get_context("fork").Process(
        target=_begin, args=(target, arguments), daemon=True
    )
    collecting = gc.isenabled()
    gc.disable()  # or the child might finalise this process's garbage, such as an unflushed file
    try:
        with _ctrl_c_blocked(), warnings.catch_warnings():
            # Python counts the idle threads of the numerical libraries too.
            warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
            process.start()
    finally:
        if collecting:
            gc.enable()
    return process


def _begin(target: Callable[..., None], arguments: tuple[Any, ...]) -> None:
    gc.freeze()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ.update(_ONE_THREAD)
    if sys.platform != "win32":
        # Locks that libraries make are then nameless, so a stopped worker leaks none.
        multiprocessing.set_start_method("fork", force=True)
    target(*arguments)


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Block Ctrl-C. A child inherits this, so the signal cannot reach it even while it starts."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_PARENTS_ENDS: WeakSet[Any] = WeakSet()


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None


class WorkerProcess:
    """The parent's end of a worker."""

    def __init__(self) -> None:
        their_inbox, self._outbox = Pipe(duplex=False)
        self.inbox, their_outbox = Pipe(duplex=False)
        _PARENTS_ENDS.update((self.inbox, self._outbox))
        with their_inbox, their_outbox:
            self._process = start_worker(_listen, their_inbox, their_outbox)

    def send(self, message: Any) -> None:
        """Send an Actor first, then one argument per call. A death shows when the reply is read."""
        with suppress(OSError):
            self._outbox.send(message)

    def receive(self) -> Reply | None:
        """None if the process has died."""
        try:
            return self.inbox.recv()
        except (EOFError, OSError):
            return None

    def stop(self) -> None:
        self._outbox.close()
        self._process.terminate()
        self._process.join()
        self.inbox.close()


def _listen(inbox: Any, outbox: Any) -> None:
    """Read messages until the pipe closes, which ends the worker with its parent, even in mid-call."""
    for end in _PARENTS_ENDS:  # which a forked worker inherits, and would hold open
        end.close()
    messages: SimpleQueue[bytes] = SimpleQueue()
    # HiGHS and OpenMP keep helpers for each thread. Those of the thread that forked are gone.
    threading.Thread(target=_serve, args=(messages, outbox), daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            messages.put(inbox.recv_bytes())
    os._exit(0)


def _serve(messages: SimpleQueue[bytes], outbox: Any) -> None:
    try:
        actor = _load_actor(messages.get())
        with one_blas_thread():
            while True:
                reply = cloudpickle.dumps(_answer(actor, messages.get()))
                with suppress(OSError):
                    outbox.send_bytes(reply)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _load_actor(message: bytes) -> Actor:
    actor: Actor = pickle.loads(message)
    gc.disable()  # unpacking imports large libraries, which the collector would search again and again
    with suppress(Exception):  # the first call meets it again, and reports it
        actor.unpack()
    gc.freeze()
    gc.enable()
    return actor


def _answer(actor: Actor, message: bytes) -> Reply:
    try:
        return Reply(actor(pickle.loads(message)))
    except Exception as error:
        return Reply(error=error)
