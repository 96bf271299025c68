import multiprocessing

import pytest

from hrps_pyomo.kernel import loader as loading
from hrps_pyomo.runtime.workers import process as starting


@pytest.mark.parametrize("threads", ["1", "2"])
def test_an_empty_cache_is_filled_with_help_where_there_is_a_second_core(threads, monkeypatch):
    loading.load_kernel()
    started, start = [], starting.start_worker
    monkeypatch.setenv("HRPS_THREADS", threads)
    monkeypatch.setattr(loading, "awaits_caching", lambda _: True)
    monkeypatch.setattr(starting, "is_alone", lambda: False)  # as in Jupyter
    monkeypatch.setattr(starting, "start_worker", lambda work: started.append(start(work)) or started[0])
    loading.load_kernel.__wrapped__()
    assert [helper.exitcode for helper in started] == [0] * (threads == "2")
    assert not set(started) & set(multiprocessing.active_children())
