"""Writing files so that a crash leaves none half written, and a spreadsheet runs nothing in them.

Each file is written under a hidden temporary name and then renamed. A save locks its temporary files, so an
unlocked one was left by a killed save, and is cleared away. Where locks are missing, that takes a day.
"""

import csv
import io
import json
import math
import os
import re
import stat
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hrps_pyomo.errors import InputError

# Spreadsheets set to semicolons or tabs start a new cell inside our text, quoted or not.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")
_TEMPORARY = re.compile(r"\.hrps-[0-9a-f]{32}(\.locked)?\.tmp")
_LOCKED = ".locked.tmp"
_DAY_SECONDS = 86_400


def as_folder(folder: Any) -> Path:
    """A folder's name as a path, with ~ expanded."""
    # An unset shell variable would otherwise mean the current folder.
    if not isinstance(folder, str | os.PathLike) or not str(folder).strip() or "\0" in str(folder):
        raise InputError(f"{folder!r} does not name a folder. Give a path, or . for the current folder.")
    return Path(os.path.expanduser(folder))  # noqa: PTH111 (Path.expanduser raises on an unknown user)


def write_in_order(files: Iterable[tuple[Path, str | bytes]]) -> None:
    """Write every file under a temporary name and only then rename each, so a full disk changes nothing."""
    staged: list[tuple[Path, Path]] = []
    try:
        with ExitStack() as stack:
            for path, content in files:
                path.parent.mkdir(parents=True, exist_ok=True)
                _clear_abandoned(path.parent)
                staged.append((stack.enter_context(_temporary_file(path.parent, encoded(content))), path))
            for temporary, path in staged:
                temporary.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None


def encoded(content: str | bytes) -> bytes:
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def require_writable(folder: str | os.PathLike[str], names: Iterable[str] = ()) -> None:
    """Refuse, before any long work, a folder in which these files could not be written. Creates nothing."""
    path = folder = Path(folder)
    try:
        nearest = next(each for each in (folder, *folder.parents) if _is_there(each))
        (trial := _temporary_name(nearest)).mkdir()
        try:
            missing = [name for name in folder.relative_to(nearest).parts if name != ".."]
            Path(trial, *missing).mkdir(parents=True, exist_ok=True)
        finally:
            _remove_empty_folders(trial)
        for path in (folder / name for name in names):
            if path.exists():
                path.open("r+b").close()  # fails on a folder, a read-only file, or one that Excel holds
    except (OSError, ValueError) as error:
        raise unwritable(path, error) from None


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A CSV table with numbers in full, None and NaN left empty, and text made `spreadsheet_safe`."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_cell(value) for value in row] for row in (header, *rows)
    )
    return text.getvalue()


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would run as a formula."""
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)


def json_text(document: Any) -> str:
    """Strict JSON in ASCII, so that it passes through any console. NaN and infinities become null."""
    return json.dumps(json_ready(document), indent=2, allow_nan=False) + "\n"


def json_ready(value: Any) -> Any:
    """A copy made of plain dicts, lists, text, finite numbers and None."""
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        value = value.tolist()
    match value:
        case dict():
            return {key: json_ready(item) for key, item in value.items()}
        case tuple() | list():
            return [json_ready(item) for item in value]
        case float() if not math.isfinite(value):
            return None
    return value


def _cell(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value if isinstance(value, int | float) else spreadsheet_safe(re.sub(r"\r\n?", "\n", str(value)))


def _is_there(path: Path) -> bool:
    try:
        path.lstat()
    except FileNotFoundError:
        return False
    return True


def unwritable(path: Path, error: Exception) -> InputError:
    if isinstance(error, NotADirectoryError | FileExistsError):
        return InputError(
            f"Cannot write to {path}: a file stands where a folder is needed. Choose another folder."
        )
    return InputError(
        f"Cannot write to {path}: {getattr(error, 'strerror', None) or error}. "
        "Choose another folder, or check its permissions and free space, and close it in other programs."
    )


def _temporary_name(folder: Path) -> Path:
    return folder / f".hrps-{uuid.uuid4().hex}.tmp"


@contextmanager
def _temporary_file(folder: Path, content: bytes) -> Iterator[Path]:
    """A file with this content, safely on disk. It is deleted after `with` unless it has been renamed."""
    path = _temporary_name(folder)
    try:
        with path.open("xb") as file:
            if locked := _lock(file):
                path = path.rename(path.with_suffix(_LOCKED))  # so the name never comes before the lock
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            if not locked:
                file.close()  # Windows renames no open file
            yield path
    finally:
        with suppress(OSError):
            path.unlink()


def _clear_abandoned(folder: Path) -> None:
    with suppress(OSError):
        for path in [each for each in folder.iterdir() if _TEMPORARY.fullmatch(each.name)]:
            with suppress(OSError):  # another save may clear it first, or another user own it
                if _is_abandoned(path):
                    _remove_empty_folders(path) if path.is_dir() else path.unlink()


def _remove_empty_folders(top: Path) -> None:
    for folder, _, _ in os.walk(top, topdown=False):
        Path(folder).rmdir()


def _is_abandoned(path: Path) -> bool:
    status = path.lstat()
    if stat.S_ISREG(status.st_mode) and path.name.endswith(_LOCKED):
        with path.open("r+b") as file:
            return _lock(file)
    return not stat.S_ISLNK(status.st_mode) and time.time() - status.st_mtime > _DAY_SECONDS


def _lock(file: IO[bytes]) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
