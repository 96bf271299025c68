"""Compile the kernel with Numba, and keep its machine code on disk.

Only Numba's public interface is used. If the cache is damaged or cannot be written, or if Numba rejects an
option that is there for speed, the function is compiled again without it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import overload, register_jitable

from hrps_pyomo.problem.design import Flows

Function = TypeVar("Function", bound=Callable[..., Any])

_DISABLED = bool(getattr(numba.config, "DISABLE_JIT", False))
_REQUIRED: dict[str, Any] = {"error_model": "numpy", "nogil": True}
# Nothing compiled allocates, so arrays need no reference counts, which cost more than the arithmetic.
_FOR_SPEED: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}

# Marks an index as at least 0, which spares the test for an index that counts from the end.
unsigned: Any = int if _DISABLED else numba.uint64


def inner(function: Function) -> Function:
    """Let compiled code call a function, with the caller's options. For Python it stays as it is."""
    return register_jitable(function)


def entry(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, when it is first called. Compiled code may call it too."""
    if _DISABLED:
        return function
    code = _MachineCode(function, options)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return code.call(arguments)

    @overload(call, strict=False)
    def call_from_compiled_code(*arguments: Any) -> Any:
        compiled = code.compiled
        return lambda *arguments: compiled(*arguments)

    call.machine_code = code  # type: ignore[attr-defined]
    return call  # type: ignore[return-value]


def awaits_caching(function: Any) -> bool:
    """Whether an entry can be kept on disk, but is not there yet."""
    code = getattr(function, "machine_code", None)
    return code is not None and code.folder is not None and not code.files("nbc")


class _MachineCode:
    """A compiled function, and its files in Numba's cache."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        # Numba watches only the function's own file, so the cache is named after every file it draws on.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
        plain = _REQUIRED | options
        fast = plain | _FOR_SPEED
        cached = fast | {"cache": True}
        self._function, self._attempts = function, [cached, cached, fast, plain]
        self.compiled: Any = None
        self._saved = 0  # versions that this process has compiled, one for each set of argument types
        self._prepare()
        if not all(map(_is_intact, self.files("nbc"))):  # damaged machine code would crash the process
            self._discard()

    def call(self, arguments: tuple[Any, ...]) -> Any:
        """Run the function. After a failure, discard its cache and compile it in the next way."""
        while True:
            try:
                answer = self.compiled(*arguments)
                break
            except Exception as error:  # a damaged cache can raise anything
                if not self._attempts or _is_interruption(error):
                    raise
                self._discard()
                self._prepare()
        if self.folder is not None and self._saved != (saved := len(self.compiled.stats.cache_misses)):
            self._saved = saved
            self._record_checksums()
        return answer

    def files(self, suffix: str) -> list[Path]:
        name = self._function.__qualname__.rpartition(".")[2]
        with suppress(OSError):
            return [] if self.folder is None else list(self.folder.glob(f"*.{name}-*.{suffix}"))
        return []

    def _prepare(self) -> None:
        self.folder: Path | None = None
        while True:
            options = self._attempts.pop(0)
            try:
                self.compiled = numba.njit(**options)(self._function)
                if options.get("cache"):
                    stats = self.compiled.stats
                    self._saved, self.folder = len(stats.cache_misses), Path(stats.cache_path)
                return
            except Exception:  # as where no folder can be written
                if not self._attempts:
                    raise

    def _record_checksums(self) -> None:
        with suppress(OSError):
            for path in self.files("nbc"):
                path.with_suffix(".sha256").write_text(_checksum(path))

    def _discard(self) -> None:
        for path in self.files("*"):
            with suppress(OSError):
                path.unlink()


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _is_intact(path: Path) -> bool:
    """Whether a file matches its checksum. One that another process has only just written has none yet."""
    with suppress(OSError):
        return path.with_suffix(".sha256").read_bytes() in (b"", _checksum(path).encode())
    return True


def _is_interruption(error: BaseException | None) -> bool:
    """Whether Ctrl-C caused an error. Numba wraps it in one of its own."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _is_interruption(error.__cause__ or error.__context__)
    )


@cache
def _digest(folder: Path) -> str:
    """A short hash of the compiled modules in a folder and in the kernel, and of the tuple they fill."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    sources = [text for path in paths if b"@inner" in (text := path.read_bytes()) or b"@entry" in text]
    fields = repr(Flows._fields).encode()
    return hashlib.sha256(b"".join([*sources, fields])).hexdigest()[:8]
