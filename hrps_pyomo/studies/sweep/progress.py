"""How far a sweep has come, as one line on standard error."""

import datetime as dt
import time

from hrps_pyomo.runtime.progress import StatusLine


class Progress:
    def __init__(self, total: int, shown: bool) -> None:
        self.total, self._line = total, StatusLine(shown)
        self.done = self.reused = self.failed = 0
        self._first_solved: float | None = None
        self._show()

    def count(self, *, reused: bool, failed: bool) -> None:
        self.done, self.reused, self.failed = self.done + 1, self.reused + reused, self.failed + failed
        if not reused and self._first_solved is None:
            self._first_solved = time.monotonic()
        self._show(self._time_left())

    def finish(self) -> None:
        self._show()
        self._line.finish()

    def _time_left(self) -> str:
        """From the first answer on, so that the workers' start does not count."""
        timed = self.done - self.reused - 1
        if self._first_solved is None or timed < 3:
            return ""
        seconds = (time.monotonic() - self._first_solved) / timed * (self.total - self.done)
        return f", about {dt.timedelta(seconds=round(seconds))} left"

    def _show(self, outlook: str = "") -> None:
        notes = {"saved earlier": self.reused, "failed": self.failed}
        line = f"{self.done:,} of {self.total:,} points"
        line += "".join(f", {count:,} {note}" for note, count in notes.items() if count) + outlook
        self._line.show(line)
