"""Compile the kernel's passes, or read them from the cache, by running them over no steps."""

import gc
import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from hrps_pyomo.kernel.compiler import awaits_caching
from hrps_pyomo.kernel.duality import Rents, split_prices, sum_terms
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, find_values
from hrps_pyomo.kernel.recovery import lowest_peak, note_options, pick_idlest
from hrps_pyomo.kernel.stage_cost import Given, Site
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import Store
from hrps_pyomo.runtime.threads import thread_count

_FLOATS, _WHOLE, _TABLE, _CUBE = (
    np.zeros(0),
    np.zeros(0, dtype=np.int64),
    np.zeros((0, 0)),
    np.zeros((0, 0, 0)),
)
_SITE = Site._make((1.0, *[_FLOATS] * 5, _WHOLE, True, True, Store(), 1.0, _FLOATS, _FLOATS))
_GIVEN, _SPANS = Given(0.0, 0.0, 0.0, 0.0, 0.0, _CUBE), Spans(_WHOLE, _FLOATS, _FLOATS)
_LARGE_BLOCK = 30_000_000  # bytes, never touched
_SCRATCH = Scratch(_TABLE, _TABLE, _TABLE, None, _TABLE)


@cache
def load_kernel() -> None:
    # Once glibc has freed a block this large, it reuses smaller ones instead of asking the system for each.
    np.empty(_LARGE_BLOCK, dtype=np.uint8)
    with _the_rest_alongside(), _without_collecting():
        find_values(_SITE, _GIVEN, _SPANS, _SCRATCH, _FLOATS, _FLOATS)
    _load_the_rest()


def _load_the_rest() -> None:
    with _without_collecting():
        note_options(_SITE, _GIVEN, _SPANS, _SCRATCH, _FLOATS)
        lowest_peak(_SITE, _GIVEN, _TABLE, 0.0)
        pick_idlest(_SITE, _GIVEN, _SPANS, _TABLE, 0.0, Flows(*[_FLOATS] * 6))
        sum_terms(_SITE, _WHOLE, _FLOATS, _FLOATS, _TABLE)
        split_prices(_SITE, _GIVEN, 0, _FLOATS, Rents(_FLOATS, _CUBE))


@contextmanager
def _the_rest_alongside() -> Iterator[None]:
    """Numba compiles on one core, so a second process fills half of an empty cache."""
    helper = None
    if awaits_caching(pick_idlest) and thread_count() > 1 and not multiprocessing.current_process().daemon:
        from hrps_pyomo.runtime.workers.process import start_worker

        with suppress(OSError):
            helper = start_worker(_load_the_rest)
    try:
        yield
        if helper is not None:
            helper.join(timeout=60)
    finally:
        if helper is not None:
            helper.terminate()
            helper.join()


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes so many objects that the garbage collector would take a fifth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
