"""Printing that survives any console: no markup, no wrapping, any encoding, a closed pipe."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from typing import Any, TextIO

from hrps_pyomo.errors import HrpsError
from hrps_pyomo.runtime.files import json_text

_IN_ASCII = {
    "²": "2",
    "³": "3",
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "…": "...",
    "€": "EUR",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


def say(text: str = "") -> None:
    """Print a line on standard output; under `--json` it goes to standard error."""
    _write(sys.stdout, _harmless(text) + "\n")


def tell(text: str) -> None:
    """Print progress, a warning or an error on standard error."""
    with suppress(HrpsError):
        _write(sys.stderr, _harmless(text) + "\n")


def print_json(document: Any) -> None:
    """Print the command's one JSON document. Any second one is dropped."""
    _write(_json_stream.get() or sys.stdout, json_text(document))
    if _json_stream.get() is not None:
        _json_stream.set(io.StringIO())


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str = "") -> None:
    """Print cells of text in columns; `align` has a < or > for each (default: first left, others right)."""
    from hrps_pyomo.results.text import text_table

    say(text_table([header, *rows], align))


def on_terminal() -> bool:
    """Whether someone is watching standard error, so that progress is worth showing."""
    return sys.stderr is not None and sys.stderr.isatty()


def tolerate_any_encoding() -> None:
    codecs.register_error("hrps", _spelled_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hrps")


@contextmanager
def stdout_kept_for_json(own_process: bool) -> Iterator[None]:
    """Send to standard error all that is printed other than by `print_json`."""
    with ExitStack() as stack:
        stream = sys.stdout
        if own_process and sys.stdout is sys.__stdout__ and sys.stdout and sys.stderr:
            # Solvers print from C, some only as the process ends, so this is never undone.
            stream = stack.enter_context(os.fdopen(os.dup(1), "w"))
            os.dup2(2, 1)
        stack.callback(_json_stream.reset, _json_stream.set(stream))
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Python would try the same bytes again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise HrpsError(f"Cannot print the output: {error.strerror}.") from None


def _harmless(text: str) -> str:
    """Escape control characters, so that a name in someone's scenario cannot drive the terminal."""
    return _CONTROL_CHARACTER.sub(lambda found: ascii(found[0])[1:-1], text)


def _spelled_in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    characters = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(each) or ascii(each)[1:-1] for each in characters), error.end
