"""Where the blocks are solved: in this process, or spread over workers."""

from collections.abc import Iterator
from contextlib import contextmanager

from hrps_pyomo.decomposition import Layout
from hrps_pyomo.strategies.contracts import Subsolver, Task
from hrps_pyomo.strategies.subsolvers import SUBSOLVERS


@contextmanager
def open_subsolver(name: str, layout: Layout, task: Task) -> Iterator[Subsolver]:
    yield SUBSOLVERS[name](layout, layout.blocks)
