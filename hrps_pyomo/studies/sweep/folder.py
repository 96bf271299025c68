"""A sweep's folder: `sweep.json` marks it as ours, `points.jsonl` only grows, `sweep.csv` is the table."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.results.record import RULES
from hrps_pyomo.runtime.files import (
    as_folder,
    csv_text,
    json_ready,
    json_text,
    require_writable,
    unwritable,
)
from hrps_pyomo.runtime.folders import Writer, locked
from hrps_pyomo.studies.runs import Row
from hrps_pyomo.studies.sweep.solver import TEXTS

FORMAT = 1
MARK, JOURNAL, TABLE = FILES = ("sweep.json", "points.jsonl", "sweep.csv")
_KIND = "hrps_pyomo sweep"
_MARKED = {"format": FORMAT, "kind": _KIND, "rules": RULES}
_OUTDATED = Message(
    "This sweep was saved by an earlier release, some of whose rules have since been corrected. Run it again "
    "with the same folder: only the points whose cost changes are solved.",
    "earlier_release",
)
_WRITER = Writer("sweep", recognises=lambda path: path.name == MARK and _read_mark(path.parent) is not None)
# Later versions of pandas read every digit unasked, and warn of this argument.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)
# Any other failure may be the machine's, so the point is tried again.
_FINAL = ("optimal", "converged", "limit", "over_limit", "infeasible", "unbounded")


def read_sweep(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Open the table that `sweep` saved in a folder.

    Parameters
    ----------
    folder : path
        The sweep's `out`.

    Returns
    -------
    DataFrame
        As `sweep` returned it. `attrs["warnings"]` has a note if an earlier release saved it.

    Examples
    --------
    >>> plot_sweep(hrps.read_sweep("costs"))
    """
    path = as_folder(folder)
    if (mark := _read_mark(path)) is None:
        raise InputError(f"{path} has no {MARK} of a sweep. Give a folder that `hrps sweep --out` wrote.")
    try:
        table = pd.read_csv(path / TABLE, keep_default_na=False, na_values="", **_EXACT_FLOATS)
        table = table.astype(dict.fromkeys(TEXTS, object)).fillna(dict.fromkeys(TEXTS, ""))
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path / TABLE} is missing or damaged. Run the sweep again: its saved points are kept."
        ) from None
    outdated = mark.get("rules", 1) in range(RULES)
    table.attrs = {"warnings": [_OUTDATED] * outdated, "outdated": outdated}
    return table.astype(dict.fromkeys(TEXTS, str))


@contextmanager
def open_folder(folder: str | os.PathLike[str]) -> Iterator["SweepFolder"]:
    """Keep other runs out of the folder while a sweep works in it. Opening it writes nothing."""
    require_writable(path := as_folder(folder), FILES)
    with locked(path):
        yield SweepFolder(path)


class SweepFolder:
    """A locked folder, from `open_folder`. `saved` holds the rows that it had, by key."""

    def __init__(self, path: Path) -> None:
        self.path, self.warnings = path, list[Message]()
        if _read_mark(self.path) is None and (
            taken := [name for name in FILES if os.path.lexists(self.path / name)]
        ):
            raise InputError(
                f"Sweeping into {self.path} would overwrite {', '.join(taken)}, and no {MARK} shows that an "
                "earlier sweep made them. Choose another folder, or move them away."
            )
        self.saved = dict(self._read_journal())

    def save_point(self, key: str, row: Row) -> None:
        if row["status"] not in _FINAL:
            return
        self._claim()
        line = json.dumps(json_ready({"key": key, "row": row}))
        try:
            with (self.path / JOURNAL).open("a+b") as journal:
                journal.seek(max(0, journal.seek(0, os.SEEK_END) - 1))
                torn = journal.read(1) not in (b"", b"\n")
                journal.write(b"\n" * torn + line.encode() + b"\n")
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path / JOURNAL}: {error.strerror}. Check its permissions and free "
                "space, and run the sweep again: the points saved so far are kept."
            ) from None

    def save_table(self, table: pd.DataFrame) -> None:
        """Replace the table. One that the user has changed is first put aside under another name."""
        self._claim()
        path, text = self.path / TABLE, csv_text(list(table), table.itertuples(index=False))
        if os.path.lexists(path) and not _WRITER.owns(path):
            names = (f"sweep_earlier{f'_{number}' * (number > 1)}.csv" for number in count(1))
            aside = self.path / next(name for name in names if not os.path.lexists(self.path / name))
            try:
                path.rename(aside)
            except OSError as error:
                raise unwritable(path, error) from None
            words = f"{TABLE} had been edited, or saved by an earlier release. It is kept as {aside.name}."
            self.warnings.append(Message(words, "table_kept", "note"))
        # Only with this table does an earlier release's folder hold today's figures.
        _WRITER.write([(path, text), (self.path / MARK, json_text(_MARKED))])

    def _claim(self) -> None:
        if not (self.path / MARK).exists():
            _WRITER.write([(self.path / MARK, json_text(_MARKED))])

    def _read_journal(self) -> Iterator[tuple[str, Row]]:
        """A line that a kill cut short, or that is otherwise damaged, is a point to solve again."""
        if not (self.path / JOURNAL).exists():
            return
        for line in (self.path / JOURNAL).read_bytes().splitlines():
            with suppress(ValueError, RecursionError):
                match json.loads(line):
                    case {"key": str(key), "row": dict(row)} if _is_sound(row):
                        yield key, row


def _read_mark(folder: Path) -> dict[str, Any] | None:
    """None unless a sweep wrote it."""
    mark = None
    with suppress(OSError, ValueError, RecursionError):
        mark = json.loads((folder / MARK).read_bytes())
    if not isinstance(mark, dict) or mark.get("kind") != _KIND:
        return None
    if mark.get("format") != FORMAT:
        raise InputError(
            f"{folder / MARK}: format is {mark.get('format')}, but this version reads "
            f"format {FORMAT}. Upgrade hrps_pyomo, or choose another folder."
        )
    return mark


def _is_sound(row: dict[str, Any]) -> bool:
    return row.get("status") in _FINAL and all(
        isinstance(value, str if name in TEXTS else int | float | None) for name, value in row.items()
    )
