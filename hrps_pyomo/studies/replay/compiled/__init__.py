"""What a controller does at every step, in Numba. It is compiled when a replay first needs it."""

import hashlib
from pathlib import Path

from hrps_pyomo.kernel.compiler import Function, entry

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def replay_entry(function: Function) -> Function:
    """The kernel's `entry`, with a cache that is named after this folder's files as well."""
    function.__qualname__ += f"_{_DIGEST}"
    return entry(function)
