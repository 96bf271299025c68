"""Compile the kernel's passes, or read them from the cache, by running them over no steps."""

import gc
import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from hrps_pyomo.kernel.compiler import awaits_caching
from hrps_pyomo.kernel.duality import ShadowPrices, split_prices, sum_terms
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, find_values
from hrps_pyomo.kernel.recovery import best_responses, lowest_peak, recover_flows
from hrps_pyomo.kernel.stage_cost import FixedDesign, Site, Store
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.runtime.threads import thread_count

_ROW, _TABLE, _CUBE = (np.zeros((0,) * axes) for axes in (1, 2, 3))
_INDICES = np.zeros(0, dtype=np.int64)
_SITE = Site(1.0, _ROW, _ROW, _ROW, _ROW, _INDICES, _ROW, True, Store(), 1.0, _ROW, _ROW)
_DESIGN, _SPANS = FixedDesign(0.0, 0.0, 0.0, _CUBE), Spans(_INDICES, _ROW, _ROW)
_SCRATCH = Scratch(_TABLE, _TABLE, _TABLE, None, _TABLE)


@cache
def load_kernel() -> None:
    """Make every pass ready, so that no solve counts the time that this takes."""
    with _second_process(), _no_garbage_collection():
        find_values(_SITE, _DESIGN, _SPANS, _SCRATCH, _ROW, _ROW)
    _load_other_passes()


def _load_other_passes() -> None:
    with _no_garbage_collection():
        best_responses(_SITE, _DESIGN, _SPANS, _SCRATCH, _ROW)
        lowest_peak(_SITE, _DESIGN, _TABLE, 0.0)
        recover_flows(_SITE, _DESIGN, _SPANS, _TABLE, 0.0, Flows(*[_ROW] * 6))
        sum_terms(_SITE, _INDICES, _ROW, _ROW, _TABLE, _TABLE)
        split_prices(_SITE, _DESIGN, 0, _ROW, ShadowPrices(_ROW, _CUBE))


@contextmanager
def _second_process() -> Iterator[None]:
    """If the cache is empty, compile the other passes meanwhile on a second core."""
    helper = None
    if awaits_caching(recover_flows) and thread_count() > 1 and not multiprocessing.current_process().daemon:
        from hrps_pyomo.runtime.workers.process import start_worker

        with suppress(OSError):
            helper = start_worker(_load_other_passes)
    try:
        yield
        if helper is not None:
            helper.join(timeout=60)
    finally:
        if helper is not None:
            helper.terminate()
            helper.join()


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would spend a fifth of the compiler's time on its many objects."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
