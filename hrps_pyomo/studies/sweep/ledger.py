"""A sweep's rows so far, kept in step with its folder and its progress line."""

import time
from contextlib import suppress

import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.results.migration import corrections
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.runs import PENDING, Row
from hrps_pyomo.studies.sweep.folder import SweepFolder
from hrps_pyomo.studies.sweep.points import Point, points_table
from hrps_pyomo.studies.sweep.progress import Progress
from hrps_pyomo.studies.sweep.solver import Keys, figures_table


class Ledger:
    def __init__(
        self, points: list[Point], used: set[str], folder: SweepFolder | None, progress: bool
    ) -> None:
        """`used` names the columns that only some scenarios need. A point may add to it."""
        self.points, self.used, self.folder = points, used, folder
        self._varied, self._rows, self._outdated = points_table(points), [PENDING] * len(points), 0
        self._save_table()  # at once, so that an earlier sweep's table is never taken for this one's
        self._progress = Progress(len(points), progress)

    def saved_row(self, variant: Scenario, by_rules: dict[int, Keys]) -> Row | None:
        """The newest row for this point. An earlier release's serves if no correction changes its cost."""
        saved = {} if self.folder is None else self.folder.saved
        for rules, keys in sorted(by_rules.items(), reverse=True):
            if row := saved.get(keys.finished) or saved.get(keys.cut_short):
                if not corrections(variant, rules):
                    return row
                self._outdated += 1
                break
        return None

    def enter(self, place: int, row: Row, keys: Keys | None = None, *, reused: bool = False) -> None:
        self._rows[place] = row
        if self.folder is not None and keys is not None:
            self.folder.save_point(keys.cut_short if row["status"] == "limit" else keys.finished, row)
        self._progress.count(reused=reused, failed="error" in row)
        if time.monotonic() > self._table_due:
            with suppress(InputError):  # a spreadsheet may hold it for a while
                self._save_table()

    def table(self) -> pd.DataFrame:
        return pd.concat([self._varied, figures_table(self._rows, self.used)], axis=1)

    def warnings(self) -> list[Message]:
        text = (
            f"Corrections since an earlier release change the cost of {self._outdated:,} of the points that "
            "it saved here, so their rows are not reused."
        )
        found = [Message(text, "earlier_release", "note")] * bool(self._outdated)
        return found + ([] if self.folder is None else self.folder.warnings)

    def close(self) -> None:
        self._progress.finish()
        self._save_table()

    def _save_table(self) -> None:
        self._table_due = time.monotonic() + max(2.0, len(self.points) / 500)  # a long table takes long
        if self.folder is not None:
            self.folder.save_table(self.table())
