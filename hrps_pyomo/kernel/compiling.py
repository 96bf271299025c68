"""How the kernel's functions are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing compiled allocates, and counting references to arrays would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "nogil": True}
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), _HERE.parent / "problem.py", _HERE.parent / "decomposition.py"]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return njit(**_OPTIONS, **_INLINED)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk wherever there is a folder to write in."""
    # Numba watches only the function's own file, so the cache is named after every file it draws on.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return njit(**_OPTIONS, cache=True)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)
