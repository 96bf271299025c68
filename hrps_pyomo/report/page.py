"""The report: one HTML page that needs no other file."""

import datetime as dt
import os
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from hrps_pyomo.errors import InputError
from hrps_pyomo.report import first_page, wording
from hrps_pyomo.report.advice import advise
from hrps_pyomo.report.cautions import cautions
from hrps_pyomo.report.chapters import chapters
from hrps_pyomo.report.parts import PAGE, WRITER, Parts, read_parts
from hrps_pyomo.report.pictures import pictures
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import concerns
from hrps_pyomo.runtime.files import as_folder


def write_report(result: Answer, path: str | os.PathLike[str]) -> Path:
    """Write the report of a result as one HTML page.

    Parameters
    ----------
    result : Result
        What to report. If the page's folder holds a study of this result, its parts are included.
    path : path
        A file ending in .html, or a folder for report.html. An older report there is replaced unless it has
        been edited. Any other file is refused.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> write_report(hrps.solve(hrps.example()), "substation.html")
    """
    if not isinstance(result, Answer):
        raise InputError(
            f"write_report takes a Result, not {type(result).__name__}. "
            "Open a saved one with hrps.read_result(DIR)."
        )
    file = as_folder(path)
    if os.path.isdir(file) or file.suffix.lower() not in (".html", ".htm"):  # noqa: PTH112 (never raises)
        file /= PAGE
    WRITER.require_replaceable([file])
    WRITER.write([(file, render(result, read_parts(result, file.parent)))])
    return file


def render(result: Answer, parts: Parts) -> str:
    """The page's HTML."""
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    advice, (warnings, notes) = advise(result, parts), concerns(result.warnings)
    return templates.get_template(PAGE).render(
        result=result,
        name=wording.title(result),
        date=dt.date.today(),
        basis=wording.basis(result),
        advice=advice,
        cautions=cautions(advice, parts),
        cards=first_page.cards(advice),
        glance=first_page.at_a_glance(advice),
        proof=wording.proof(result),
        missing=wording.listed([name.replace("_", "-") for name in parts.missing]),
        warnings=warnings,
        notes=notes,
        chapters=chapters(advice, parts),
        pictures=pictures(advice, parts),
    )
