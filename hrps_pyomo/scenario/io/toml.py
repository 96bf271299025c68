"""Reading one TOML file, however the user's editor saved it."""

import codecs
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.files.encoding import lenient_utf8

MAX_BYTES = 10_000_000
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {
    r"[\xa0\u202f]": "Replace its no-break space with an ordinary one.",
    r"[“”‘’]": "Use straight quotes (\"), not a word processor's curly ones.",
    r'"[^"]*\\': "Write a path with forward slashes, or in single quotes.",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write a number with a decimal point and no thousands mark.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[\d.]+\s*(%|[A-Za-z])": "Write a number without its unit, and a percentage as a fraction.",
    r"=\s*\d+[/.]\d+[/.]\d+": "Write a date as year-month-day, such as 2024-01-31.",
    r"=\s*(?!true|false|inf)[A-Za-z]": "Put text in quotes.",
}
_INLINE_MARK = "__inline__"


class InlineTable(dict[str, Any]):
    """A table that was written in braces."""


def read_toml(path: Path, extended_by: str = "") -> tuple[dict[str, Any], list[str]]:
    """The tables, and a warning if their letters had to be guessed."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        if extended_by:
            raise InputError(
                f"{extended_by}: extends names {path}, which cannot be opened ({reason}). "
                "The path is relative to the file that names it."
            ) from None
        raise InputError(
            f"Cannot open the scenario {path} ({reason}). Name a .toml file; `hrps init DIR` writes one."
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path} is past the size limit of a scenario file, 10 MB. Keep series in their own files."
        )
    text = re.sub(r"\r\n?", "\n", decoded(raw)).lstrip("\ufeff").rstrip("\x1a")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(path, text, str(error))}") from None
    doubts = _doubts_about_letters(path, raw)
    # tomllib does not say which tables were in braces, so a copy is read with a key added to each of them.
    with suppress(ValueError, RecursionError):
        tables = _with_inline(tables, tomllib.loads(re.sub(r"\{(?!\s*\})", f"{{{_INLINE_MARK} = 1,", text)))
    return tables, doubts


def _with_inline(node: Any, marked: Any) -> Any:
    if isinstance(node, list) and isinstance(marked, list):
        return list(map(_with_inline, node, marked))
    if not (isinstance(node, dict) and isinstance(marked, dict)):
        return node
    table = {key: _with_inline(value, marked.get(key)) for key, value in node.items()}
    return InlineTable(table) if _INLINE_MARK in marked else table


def _encoding(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:  # UTF-16 without its mark: TOML begins with an ASCII character
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return encoding


def decoded(raw: bytes) -> str:
    encoding = _encoding(raw)
    return lenient_utf8(raw) if encoding == "utf-8" else raw.decode(encoding, errors="replace")


def _doubts_about_letters(path: Path, raw: bytes) -> list[str]:
    if _encoding(raw) != "utf-8":
        return []
    for number, line in enumerate(raw.splitlines(), 1):
        # What a comment says changes nothing.
        code = re.sub(rb"""#[^"']*$|^\s*#.*""", b"", line)
        if code.decode(errors="ignore").encode() != code:
            text = (
                f"{path.name} is not UTF-8, so line {number} is read as Windows-1252: "
                f"{lenient_utf8(code).strip()[:80]!r}. If those letters are wrong, save the file as UTF-8."
            )
            return [Message(text, "encoding", "warning")]
    return []


def _advice(path: Path, text: str, error: str) -> str:
    if path.suffix.lower() not in (".toml", ".txt", ""):
        return " A scenario is a .toml file that names the data files; `hrps init DIR` writes one."
    if not (place := re.search(r"at line (\d+)", error)):
        return " Close the last quote or bracket."
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "Correct that line.")
    if "twice" in error or "overwrite" in error:
        hint = "Give each table and key once."
    return f" The line is {line[:120]!r}. {hint}"
