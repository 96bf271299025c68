"""The progress of a long computation, as one line on standard error."""

import sys
import time
from contextlib import suppress
from typing import Self


def is_watched() -> bool:
    """Whether a line can be redrawn: on a terminal or in Jupyter."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


class StatusLine:
    """A line of progress. It is redrawn on a terminal or in Jupyter, and elsewhere repeated now and then."""

    def __init__(self, shown: bool) -> None:
        self.shown, self.redraws = shown and sys.stderr is not None, is_watched()
        self._text, self._width, self._due = "", 0, 0.0

    def show(self, text: str) -> None:
        self._text = text
        if time.monotonic() >= self._due:
            self._write()

    def finish(self, text: str = "") -> None:
        self._text = text or self._text
        self._write(end="\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.finish()

    def _write(self, end: str = "") -> None:
        if not self.shown:
            return
        self._width = max(self._width, len(self._text))
        self._due = time.monotonic() + (0.1 if self.redraws else 10)
        with suppress(OSError):
            sys.stderr.write(f"\r{self._text:<{self._width}}{end}" if self.redraws else f"{self._text}\n")
            sys.stderr.flush()
