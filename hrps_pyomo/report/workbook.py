"""The report's tables as a workbook, a sheet for each chapter."""

import io
import re
from collections.abc import Sequence
from itertools import chain

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from hrps_pyomo.report import accounts, wording
from hrps_pyomo.report.advice import advise
from hrps_pyomo.report.cautions import cautions
from hrps_pyomo.report.chapters import chapters
from hrps_pyomo.report.exhibits import Amount, Cell, Chapter
from hrps_pyomo.report.first_page import at_a_glance
from hrps_pyomo.report.parts import Parts
from hrps_pyomo.report.style import UNPRINTABLE
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import NOTES, concerns
from hrps_pyomo.runtime.files import spreadsheet_safe

_SHOWN_NUMBER = re.compile(r"-?\d{1,3}(,\d{3})*(?:\.(\d+))?")
# A true minus sign, as in "−0.05 to 0.3", starts no formula, so it needs no apostrophe before it.
_MINUS = re.compile(r"(?:^|(?<=\s))-(?=\d[\d,.]*(?:e[+-]\d+)?(?:[\s%]|$))")
_LABEL_WIDTH, _WIDTH, _COLUMNS = 56, 19, 9  # in characters


def render(result: Answer, parts: Parts) -> bytes:
    """The workbook's file. Figures are numbers, and no cell is a formula."""
    book, advice, (warnings, notes) = Workbook(), advise(result, parts), concerns(result.warnings)
    book.properties.creator = "hrps_pyomo"
    book.remove(book.active)
    said = [advice.headline, *advice.reasons, *chain(*cautions(advice, parts)), wording.basis(result)]
    sheets = [
        Chapter("Decision", wording.title(result), said, [at_a_glance(advice)]),
        *chapters(advice, parts),
    ]
    if advice.subject.figures is not result:
        tables = [accounts.costs(result), accounts.cash_flow(result), accounts.monthly_bill(result)]
        title = "The bound: the best design, with perfect foresight"
        sheets.append(Chapter("Best with foresight", title, [advice.first.purchases], tables))
    sheets += [Chapter("Warnings", "Warnings in full", warnings)] * bool(warnings)
    for chapter in sheets + [Chapter("Notes", NOTES, notes)] * bool(notes):
        _fill(book.create_sheet(chapter.name), chapter)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fill(sheet: Worksheet, chapter: Chapter) -> None:
    rows: list[tuple[Sequence[Cell], Font]] = [([chapter.title], Font(bold=True, size=14))]
    rows += [([text], Font()) for text in chapter.paragraphs]
    for table in chapter.tables:
        rows += [([], Font()), ([table.title], Font(bold=True, size=12))]
        rows += [(table.header, Font(bold=True))] * bool(table.header)
        rows += [
            (row if table.header else [row[0], _as_number(row[1]), row[2]], Font()) for row in table.rows
        ]
        rows += [([table.note], Font(italic=True))] * bool(table.note)
    for number, (cells, font) in enumerate(rows, start=1):
        font.name, font.size = "Calibri", font.size or 11
        for column, value in enumerate(cells, start=1):
            cell = sheet.cell(number, column)
            cell.font = font
            cell.alignment = Alignment("left" if column == 1 else "right", "top", wrap_text=True)
            if isinstance(value, Amount):
                cell.value = value.value
                cell.number_format = (
                    "#,##0" + ("." + "0" * value.decimals) * bool(value.decimals) + "%" * value.percent
                )
            elif value:
                # Text by its type, and also after someone exports the sheet as CSV.
                text = _MINUS.sub("−", UNPRINTABLE.sub(" ", value))
                cell.value, cell.data_type = spreadsheet_safe(text), "s"
        if len(cells) == 1:
            sheet.merge_cells(start_row=number, end_row=number, start_column=1, end_column=4)
            lines = 1 + len(str(cells[0])) // (_LABEL_WIDTH + 3 * _WIDTH)
            sheet.row_dimensions[number].height = min(409, 1.4 * font.size * lines)
    for column in range(1, _COLUMNS + 1):
        sheet.column_dimensions[get_column_letter(column)].width = _WIDTH if column > 1 else _LABEL_WIDTH


def _as_number(shown: Cell) -> Cell:
    """A figure that the summary has already put in words, as a number to calculate with."""
    found = _SHOWN_NUMBER.fullmatch(shown) if isinstance(shown, str) else None
    return Amount(float(found[0].replace(",", "")), len(found[2] or "")) if found else shown
