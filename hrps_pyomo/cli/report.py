"""`hrps report`"""

import hrps_pyomo as hrps
from hrps_pyomo.cli.options import FolderArgument, JsonOption
from hrps_pyomo.cli.output import print_json, say


def report(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Write DIR/report.html, one page to read and print, from what solve or study saved in DIR.

    It includes whichever parts of a study DIR holds. For a study, DIR/study.xlsx is written too.
    """
    result = hrps.read_result(folder)
    from hrps_pyomo.report import page, workbook
    from hrps_pyomo.report.parts import INDEX, PAGE, WORKBOOK, WRITER, read_parts
    from hrps_pyomo.runtime.folders import locked

    folder = folder if folder.is_dir() else folder.parent  # `read_result` also takes its result.json
    renderers = {folder / PAGE: page.render, folder / WORKBOOK: workbook.render}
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
