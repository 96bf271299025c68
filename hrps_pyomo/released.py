"""Import paths that a release documented, and that have since moved. They resolve on first use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from types import ModuleType
from typing import Any

MOVED = {
    "hrps_pyomo.decomposition": "hrps_pyomo.problem.blocks",
    "hrps_pyomo.strategies.contracts": "hrps_pyomo.contracts",
    "hrps_pyomo.strategies.cutting_planes": "hrps_pyomo.decomposition.cutting_planes",
}


class OldPaths:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return spec_from_loader(name, loader) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
