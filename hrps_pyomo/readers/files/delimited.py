"""Splits text into cells, at a separator found from the content or where its columns line up."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.date_formats import date_format_of
from hrps_pyomo.readers.numbers import is_number
from hrps_pyomo.readers.table import by_shape, sample_rows, shape_of

_BETWEEN = "\x1f"
_WIDEST, _MOST_HEADINGS = 2000, 3


def aligned_rows(lines: pa.StringArray) -> pa.ListArray | None:
    """Each line's cells; None unless there are places that every line of data leaves blank."""
    # A spreadsheet takes such a line for one cell, and quotes it if it holds its separator.
    lines = pc.replace_substring(pc.replace_substring_regex(lines, '^"([^"]*)"$', r"\1"), '"', " ")
    is_data, shapes = np.zeros(len(lines), dtype=bool), []
    for shape, rows in by_shape(lines):
        if len(shape) < _WIDEST and _is_data(shape):
            is_data[rows] = True
            shapes.append(shape)
    if is_data.sum() < 3 or len(spans := _spans(shapes)) < 2:
        return None
    cells = (shape[start:end].strip() for shape in shapes for start, end in spans)
    if any(" " in cell and "9" in cell for cell in cells):
        return None

    spans = _with_thousands_joined(spans, shapes)
    first, example = int(is_data.argmax()), [shapes[0][start:end] for start, end in spans]
    headings: dict[str, list[str]] = {}
    for line in reversed(lines[max(0, first - _MOST_HEADINGS) : first].to_pylist()):
        if not line.strip() and headings:
            break
        if placed := _over_spans(line, spans, example):
            headings[line] = placed
    others = [
        _BETWEEN.join(headings.get(line) or line.split()) for line in lines.filter(~is_data).to_pylist()
    ]
    cut = pc.binary_join_element_wise(*(pc.utf8_slice_codeunits(lines, *span) for span in spans), _BETWEEN)
    return pc.split_pattern(
        pc.replace_with_mask(cut, pa.array(~is_data), pa.array(others, pa.string())), _BETWEEN
    )


def _is_data(line: str) -> bool:
    words = line.split()
    figures = sum(word.lstrip("-+−.")[:1].isdigit() for word in words)
    is_note = any(word.endswith(":") or word in ("#", "=") for word in words)
    return figures > 1 and 2 * figures >= len(words) and not is_note


def _spans(lines: list[str]) -> list[list[int]]:
    """The ranges of positions at which some line has a character."""
    filled = np.zeros(max(map(len, lines)), dtype=bool)
    for start in range(0, len(lines), 1000):
        letters = np.array(lines[start : start + 1000], f"U{len(filled)}").view(np.uint32)
        filled |= (letters.reshape(-1, len(filled)) > ord(" ")).any(axis=0)
    return list(np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2).tolist())


def _with_thousands_joined(spans: list[list[int]], shapes: list[str]) -> list[list[int]]:
    """Join the spans that are the thousands and the units of one number, as in "1 234.5" under "987.5"."""
    joined = spans[:1]
    for start, end in spans[1:]:
        left, edge = joined[-1]
        long = [shape[left:end].strip() for shape in shapes if shape[left:edge].strip()]
        if len(long) < len(shapes) and all(re.fullmatch(r"-?9{1,3}( 999)+([.,]9+)?", each) for each in long):
            joined[-1] = [left, end]
        else:
            joined.append([start, end])
    return joined


def _over_spans(line: str, spans: list[list[int]], example: list[str]) -> list[str] | None:
    """Each phrase over the column that it overlaps most; None if the words do not stand so."""
    phrases = list(re.finditer(r"\S+(?: \S+)*", line))
    if not phrases or (len(phrases) == 1 and phrases[0].start() < spans[0][1]):
        return None
    cells = [""] * len(spans)
    for phrase in phrases:
        overlaps = [min(end, phrase.end()) - max(start, phrase.start()) for start, end in spans]
        under = [j for j, overlap in enumerate(overlaps) if overlap > 0] or [int(np.argmax(overlaps))]
        words = phrase[0].split()
        apart = len(words) == len(under) and not words[-1].startswith(("(", "["))
        # One heading may stand over a date and its time, but not over two values.
        if len(under) > 1 and not apart and ":" not in example[under[-1]]:
            return None
        for j, text in zip(under, words if apart else [phrase[0]], strict=False):
            if cells[j]:
                return None
            cells[j] = text
    # Names may be set beside their columns, not over them; and "1 234" is not two values.
    is_named = sum(map(bool, cells)) >= sum(":" not in cell for cell in example)
    is_unit_row = not cells[0]
    return cells if is_named or is_unit_row else None


MAX_CELLS = 40_000_000
MAX_COLUMNS = 5_000
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_PADDING = " \t\xa0\u202f\u200b\ufeff\x1a"


@dataclass(frozen=True)
class Cells:
    """Every row of a file or sheet, headings and notes included; short rows are padded with blanks."""

    columns: list[pa.StringArray]
    lines: np.ndarray
    widths: np.ndarray
    """How many cells each row had."""

    def rows(self, numbers: Iterable[int]) -> list[list[str]]:
        taken = pa.array(list(numbers), pa.int64())
        return [
            list(row) for row in zip(*(each.take(taken).to_pylist() for each in self.columns), strict=True)
        ]


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are past the limit of {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns; export only the columns and the period that you need"
        )


def split_text(text: str) -> tuple[Cells, str]:
    """The cells, and the separator between them."""
    check_size(text.count("\n"), 1)
    text = _plainly_quoted(text)
    lines = pc.split_pattern(pa.array([text]), "\n").flatten()
    sample = [line[:20_000] for line in lines.take(sample_rows(len(lines), 60)).to_pylist() if line.strip()]
    separator = max(SEPARATORS, key=lambda each: _share_understood(sample, each))
    if sample and 2 * sum(map(_is_quoted_whole, sample)) > len(sample):
        # A spreadsheet that expected another separator saves each line as one quoted cell.
        return split_text("\n".join("".join(_fields(line, "\0")) for line in lines.to_pylist()))
    check_size(text.count(separator) if separator != " " else 0, 1)
    numbers = np.arange(1, len(lines) + 1)
    if separator == " " and (rows := aligned_rows(lines)):
        return to_cells(rows.flatten(), pc.list_value_length(rows).to_numpy(), numbers), separator
    if '"' not in text:
        rows = (
            pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
            if separator == " "
            else pc.split_pattern(lines, separator)
        )
        return to_cells(rows.flatten(), pc.list_value_length(rows).to_numpy(), numbers), separator
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        return cells_from_rows((reader.line_num, row) for row in reader), separator
    except csv.Error:
        # A stray quote must spoil its own line only.
        return cells_from_rows(
            enumerate((_fields(line, separator) for line in lines.to_pylist()), 1)
        ), separator


def _plainly_quoted(text: str) -> str:
    """Rewrite cells in single quotes, or written as ="…" for a spreadsheet, with double quotes."""
    if '="' in text:
        text = re.sub(r'(?m)(?<![^,;\t\n])(?:"=""([^"\n]*)"""|="([^"\n]*)")', r'"\1\2"', text)
    if re.search(r"(?m)(?:^|[,;\t])'\d[^'\n]*:[^'\n]*'[,;\t]", text[-2000:]):
        text = re.sub(r"""(?<![^,;\t\n])'([^'"\n]*)'(?![^,;\t\n])""", r'"\1"', text)
    return text


def cells_from_rows(rows: Iterable[tuple[int, list[str]]]) -> Cells:
    """Cells from numbered rows."""
    flat: list[str] = []
    lines, widths = [], []
    for line, row in rows:
        flat += row
        lines.append(line)
        widths.append(len(row))
        if len(flat) > MAX_CELLS:
            check_size(len(lines), max(widths))
    return to_cells(pa.array(flat, pa.string()), np.array(widths, np.int64), np.array(lines, np.int64))


def to_cells(flat: pa.StringArray, widths: np.ndarray, lines: np.ndarray) -> Cells:
    if not len(flat):
        raise InputError("there is nothing in it; give a file with time stamps and values")
    # One long line of notes must not widen every row.
    usual, rare = np.percentile(widths, [90, 99.5], method="higher")
    width = int(min(widths.max(), max(2 * usual + 100, min(rare, 1500))))
    check_size(len(widths), width)
    padded = pa.concat_arrays([pc.utf8_trim(flat, _PADDING), pa.array([""])])
    firsts = np.cumsum(widths) - widths
    return Cells(
        [padded.take(np.where(j < widths, firsts + j, len(flat))) for j in range(width)], lines, widths
    )


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _is_quoted_whole(line: str) -> bool:
    return bool(re.fullmatch(r'"(?:[^"]|"")*"', line)) and any(mark in line for mark in "\t;,")


def _share_understood(lines: list[str], separator: str) -> float:
    """How much of the text falls into dates and numbers when it is cut at the separator."""
    understood = 0
    for line in lines:
        shapes = [shape_of(cell).strip(_PADDING) for cell in _fields(line, separator)]
        if len(shapes) > 1:
            understood += sum(len(shape) + 1 for shape in shapes if is_number(shape) or date_format_of(shape))
    # Spaces also lie within stamps, and beside other separators.
    return understood * (0.6 if separator == " " else 1.0)
