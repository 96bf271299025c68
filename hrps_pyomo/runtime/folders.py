"""Writing into a user's folder: one process at a time, and over no file but our own.

Each folder has a hidden record of the files that were written there, with their writer and their SHA-256.
A file whose hash is not the recorded one has been changed by someone, and is never replaced or removed.
"""

import hashlib
import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.files import encoded, json_text, require_writable, unwritable, write_in_order

RECORD = ".hrps-files.json"
PATIENCE_SECONDS = 3.0  # enough for another process to finish one save

File = tuple[Path, str | bytes]
_held: dict[tuple[str, int], int] = {}  # the descriptor of each lock, by folder and thread


@dataclass(frozen=True)
class Writer:
    """One kind of output, such as a result or a sweep, which replaces only its own unchanged files.

    name: what the record calls it.
    recognises: whether a file with no record is ours, going by its content. Releases before 0.3.0 kept none.
    also: other writers whose unchanged files it may replace.
    backup: a subfolder that gets a copy of each recognised file before it goes, as it may hold unseen edits.
    repairs: names of bookkeeping files, which are recognised by their content even after a change.
    """

    name: str
    recognises: Callable[[Path], bool] = lambda _: False
    also: tuple[str, ...] = ()
    backup: str | None = None
    repairs: tuple[str, ...] = ()

    def owns(self, path: Path) -> bool:
        """Whether the file is there, and is as this writer left it."""
        try:
            if path.name in self.repairs or path.name not in _read_record(path.parent):
                return self._wrote(path) or (path.is_file() and self.recognises(path))
            return self._wrote(path)
        except OSError:
            return False

    def require_replaceable(self, paths: Iterable[Path]) -> None:
        """Refuse, before any long work, files that cannot be written or are not ours. Creates nothing."""
        paths = list(dict.fromkeys(paths))
        for folder in dict.fromkeys(path.parent for path in paths):
            require_writable(folder, [path.name for path in paths if path.parent == folder])
        if taken := [path for path in paths if os.path.lexists(path) and not self.owns(path)]:
            names = ", ".join([str(taken[0]), *(path.name for path in taken[1:])])
            which = "it was" if len(taken) == 1 else "they were"
            raise InputError(
                f"This would overwrite {names}, but {which} not written by this command, or "
                f"changed since. Choose another folder, or move {'it' if len(taken) == 1 else 'them'} away."
            )

    def write(self, files: Iterable[File], remove: Iterable[Path] = ()) -> None:
        """Write all the files or none, in order. Only then delete those of `remove` that are ours."""
        files = [(path, encoded(content)) for path, content in files]
        paths = list(dict.fromkeys(path for path, _ in files))
        remove = [path for path in remove if path not in paths]
        with ExitStack() as locks:
            folders = {path.parent for path in paths} | {path.parent for path in remove if path.exists()}
            for folder in sorted(folders):
                locks.enter_context(locked(folder))
            self.require_replaceable(paths)
            stale = [path for path in remove if self.owns(path)]
            write_in_order([*self._backups([*paths, *stale]), *self._records(files), *files])
            for path in stale:
                with suppress(OSError):
                    path.unlink()
        for folder in {path.parent for path in stale}:
            with suppress(OSError):
                if [each.name for each in folder.iterdir()] in ([], [RECORD]):
                    (folder / RECORD).unlink(missing_ok=True)
                    folder.rmdir()

    def _wrote(self, path: Path) -> bool:
        entry = _read_record(path.parent).get(path.name)
        if entry is None or entry["writer"] not in (self.name, *self.also):
            return False
        return _hash_of(path) in entry["sha256"]

    def _records(self, files: list[tuple[Path, bytes]]) -> Iterator[File]:
        """They list the old hash too, so that each file is still ours if the write is killed half way."""
        for folder in dict.fromkeys(path.parent for path, _ in files):
            new: dict[str, list[str]] = {}
            for path, content in files:
                if path.parent == folder:
                    if path.name not in new:
                        new[path.name] = [_hash_of(path)] if path.exists() else []
                    new[path.name].append(hashlib.sha256(content).hexdigest())
            entries = {name: {"writer": self.name, "sha256": sorted(set(new[name]))} for name in new}
            yield folder / RECORD, json_text(_read_record(folder) | entries)

    def _backups(self, paths: list[Path]) -> Iterator[File]:
        unrecorded = [path for path in paths if self.backup and path.exists() and not self._wrote(path)]
        if self.backup is None or not unrecorded:
            return
        top = Path(os.path.commonpath([path.parent for path in paths]))
        for number in count(1):
            folder = top / (self.backup if number == 1 else f"{self.backup}-{number}")
            copies = {folder / path.relative_to(top): path for path in unrecorded}
            if not any(map(os.path.lexists, copies)):
                yield from ((copy, path.read_bytes()) for copy, path in copies.items())
                return


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes and threads from writing in the folder, or refuse if one is at work there.

    The same thread may lock it again. The system frees the lock however the process ends. A folder that was
    made for the lock is removed if it stays empty.
    """
    key = (os.path.realpath(folder), threading.get_ident())
    if key in _held:
        yield
        return
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    _held[key] = _acquire(folder)
    try:
        yield
    finally:
        with suppress(OSError):
            for each in made:
                each.rmdir()
        if key in _held:  # a forked child has let go already
            os.close(_held.pop(key))


def _acquire(folder: Path) -> int:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if (descriptor := _try_lock(folder)) is not None:
                return descriptor
        except (OSError, ValueError) as error:
            raise unwritable(folder, error) from None
        if time.monotonic() > deadline:
            raise InputError(f"Another run is writing in {folder}. Wait for it, or choose another folder.")
        time.sleep(0.02)


def _try_lock(folder: Path) -> int | None:
    if sys.platform == "win32":  # which cannot lock a folder, but deletes this file when it is closed
        try:
            return os.open(folder / ".hrps-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    except OSError:  # some network drives have no locks, which is no reason to save nothing
        pass
    return descriptor


def _drop_inherited_locks() -> None:
    """A forked worker that outlives its parent must not keep the folder locked."""
    while _held:
        os.close(_held.popitem()[1])


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_drop_inherited_locks)


def _read_record(folder: Path) -> dict[str, dict[str, Any]]:
    try:
        entries = json.loads((folder / RECORD).read_bytes()).items()
        return {name: {"writer": each["writer"], "sha256": list(each["sha256"])} for name, each in entries}
    except (OSError, ValueError, RecursionError, AttributeError, KeyError, TypeError):
        return {}


def _hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
