"""`hrps study` and `hrps report`"""

import textwrap
from collections.abc import Callable
from pathlib import Path

import hrps_pyomo as hrps
from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import print_json, say
from hrps_pyomo.cli.runner import STOPPED_AT_LIMIT, import_strategies
from hrps_pyomo.errors import SolverError


def study(
    out: options.OutOption,
    path: options.SiteArgument = None,
    settings: options.SetOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Run all that a decision needs, and write DIR/report.html and DIR/study.xlsx.

    It chooses the design by what a controller without foresight keeps, saves both in DIR/advised, and tries
    them on other prices and in other years. Run it again to go on after Ctrl-C.

    Exit status: 0 done; 1 a part failed; 2 bad input; 3 infeasible or unbounded; 4 stopped by Ctrl-C, with
    the finished parts reported.
    """
    assert out is not None  # it has no default, so it is required
    import_strategies()
    from hrps_pyomo.results.summary import NOTES, headlines, warning_lines

    found = hrps.study(options.open_site(path, settings), out, progress=True)
    if as_json:
        print_json(found.to_dict())
    else:
        warnings, notes = warning_lines(found.result)
        paragraphs = [headlines(found.result)[0], *warnings, textwrap.fill(found.advice, 100)]
        paragraphs += [f"Missing: {name} ({reason})." for name, reason in found.missing.items()]
        paragraphs += ["Run the same command again to go on."] * found.stopped
        paragraphs += ["\n  ".join([NOTES, *notes])] * bool(notes)
        say("\n" + "\n\n".join([*paragraphs, f"Wrote {found.report}\nWrote {found.workbook}"]))
    is_stopped = found.stopped or found.result.status == "limit"
    return STOPPED_AT_LIMIT if is_stopped else SolverError.exit_status * bool(found.missing)


# `hrps report`


def report(folder: options.FolderArgument, as_json: options.JsonOption = False) -> None:
    """Write DIR/report.html, one page to read and print, from what solve or study saved in DIR.

    It includes whichever parts of a study DIR holds. For a study, DIR/study.xlsx is written too.
    """
    result = hrps.read_result(folder)
    from hrps_pyomo.report import page, workbook
    from hrps_pyomo.report.parts import INDEX, PAGE, WORKBOOK, WRITER, read_parts
    from hrps_pyomo.runtime.folders import locked

    folder = folder if folder.is_dir() else folder.parent  # `read_result` also takes its result.json
    renderers: dict[Path, Callable[..., str | bytes]] = {
        folder / PAGE: page.render,
        folder / WORKBOOK: workbook.render,
    }
    files = list(renderers) if (folder / INDEX).exists() else [folder / PAGE]
    with locked(folder):
        WRITER.require_replaceable(files)
        parts = read_parts(result, folder)
        WRITER.write([(file, renderers[file](result, parts)) for file in files])
    if as_json:
        print_json({"files": [str(file) for file in files]})
        return
    for file in files:
        say(f"Wrote {file}")
    if parts.missing:
        say(f"Missing from it: {', '.join(parts.missing)}. hrps study runs them all.")
