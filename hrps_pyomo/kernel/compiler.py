"""How the kernel's functions are compiled and cached."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from numba import njit, types, uint64
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# Numba's cache on disk, made so that no fault of it can stop a solve: the kernel is compiled again.


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash the process, so it is checked before it is loaded."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        packed = dumps(super().reduce(compiled))
        return hashlib.sha256(packed).digest(), packed

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, packed = payload
        if hashlib.sha256(packed).digest() != digest:
            return None
        return super().rebuild(context, pickle.loads(packed))


class ForgivingCache(FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, types: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, though finished code needs only the runtime.
        rtsys.initialize(context)
        try:
            compiled = self._load_overload(types, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # a sound index, so that the next save repairs the cache
            return None
        # A save that a full disk cut short can leave the index pointing at code for other types.
        return compiled if compiled is not None and compiled.signature.args == tuple(types) else None

    def is_empty(self) -> bool:
        with suppress(Exception):
            return not self._cache_file._load_index()
        return False

    def save_overload(self, types: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(types, compiled)


Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing compiled allocates, and counting references to arrays would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
# An index known to be at least 0, which spares a look-up the test for counting from the end.
unsigned: Any = uint64
_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), *sorted(_HERE.parent.glob("problem/*.py"))]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    compiled: Any = njit(**_OPTIONS, **_INLINED)(function)
    # Numba would compile it once more for each constant that it is called with.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda given, named: typed(tuple(map(types.unliteral, given)), named)
    return compiled


def entry(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, and keep it on disk wherever there is a folder to write in."""
    # Numba watches only the function's own file, so the cache is named after every file it draws on.
    function.__qualname__ += f"_{_DIGEST}"
    compiled: Any = njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = ForgivingCache(function)  # where `cache=True` puts Numba's own
    return compiled


def awaits_caching(compiled: Any) -> bool:
    """Whether an entry can be kept on disk, but is not there yet."""
    return (
        isinstance(compiled._cache, ForgivingCache) and compiled._cache.is_empty() and not compiled.signatures
    )


def summing(function: Function) -> Function:
    """An entry whose sums may be taken in any order, so that several terms are added at once."""
    return entry(function, fastmath={"reassoc", "nsz"})
