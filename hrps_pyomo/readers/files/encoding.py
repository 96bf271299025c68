"""Decodes the bytes of a text file, finding the encoding where none is given."""

import codecs
import re

from hrps_pyomo.errors import InputError

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and the name of its encoding."""
    name = encoding or next((name for mark, name in _MARKED_ENCODINGS if content.startswith(mark)), None)
    head = content[:2000]
    if name is None and head.count(0) > len(head) / 4:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(name or "utf-8")
    except UnicodeError:
        if name:
            raise InputError(
                f"the text is not valid {name}; export the file again, or set encoding"
            ) from None
        name, text = _unmarked(content)
    text = text.rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"the file is damaged or is not text: line {line} holds a NUL character; "
            "remove those, or give a CSV, TSV, xlsx, Parquet or EPW file"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff"), (name or "utf-8").removesuffix("-sig")


def _unmarked(content: bytes) -> tuple[str, str]:
    """Guess the encoding of text that is not UTF-8. A wrong guess spoils only names, never numbers."""
    valid = content.decode("utf-8", "ignore")
    strays = len(content) - len(valid.encode())
    if len(valid) - len(valid.encode("ascii", "ignore")) <= strays:
        # Western words have an accent here and there; Cyrillic ones are nothing else.
        head = content[:100_000]
        in_words = sum(map(len, re.findall(rb"[\xc0-\xff]{3,}", head)))
        if in_words > 0.7 * len(re.findall(rb"[\x80-\xff]", head)):
            return "windows-1251", content.decode("cp1251", "replace")
        return "windows-1252", content.decode("cp1252", "replace")
    return "utf-8", lenient_utf8(content)


def lenient_utf8(content: bytes) -> str:
    """Decode UTF-8, reading stray bytes as Windows-1252, so that one pasted letter spoils no other."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        content.decode(errors="surrogateescape"),
    )
