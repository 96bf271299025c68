"""Run independent calls on every core, for work that releases the GIL."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from hrps_pyomo.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_NAME = "hrps-thread"
_CONFINED = ContextVar("confined", default=False)


def thread_count() -> int:
    """How many calls `in_threads` would run at a time, from here."""
    if _CONFINED.get():
        return 1
    asked = os.environ.get("HRPS_THREADS", "").strip()
    if not asked:
        return _cores()
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"HRPS_THREADS is {asked!r}. Set it to a whole number of 1 or more, or unset it.")
    return int(asked)


@contextmanager
def one_thread() -> Iterator[None]:
    """Inside `with`, `in_threads` stays on the calling thread, because the other cores have work already."""
    before = _CONFINED.set(True)
    try:
        yield
    finally:
        _CONFINED.reset(before)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Inside `with`, every BLAS and OpenMP library that is loaded keeps to one thread."""
    return _libraries(len(sys.modules)).limit(limits=1)


def is_alone() -> bool:
    """Whether the calling thread is the process's only one, apart from the idle threads of `in_threads`."""
    others = set(threading.enumerate()) - {threading.current_thread()}
    return not _CONFINED.get() and all(each.name.startswith(_NAME) for each in others)


def in_threads(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map a function over items on threads. The error raised is the one that a loop would meet first."""
    waiting = deque(enumerate(items))
    if len(waiting) < 2 or (threads := thread_count()) == 1:
        return [function(item) for _, item in waiting]
    answers: list[Any] = [None] * len(waiting)
    errors: dict[int, Exception] = {}

    def work() -> None:
        while not errors:
            try:
                place, item = waiting.popleft()
            except IndexError:
                return
            try:
                answers[place] = function(item)
            except Exception as error:
                errors[place] = error

    with one_thread():
        try:
            pool = _pool(threads - 1)
            helpers = [pool.submit(copy_context().run, work) for _ in range(min(threads, len(answers)) - 1)]
            work()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        finally:
            waiting.clear()  # after Ctrl-C, no thread takes another item
    if errors:
        raise errors[min(errors)]
    return answers


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Find the loaded BLAS libraries. That takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


@cache
def _cores() -> int:
    from loky import cpu_count  # heeds the process's affinity and a container's quota

    return cpu_count()


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix=_NAME)


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
