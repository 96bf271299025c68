"""`hrps report`"""

import hrps_pyomo as hrps
from hrps_pyomo.cli.options import FolderArgument, JsonOption
from hrps_pyomo.cli.output import print_json, say


def report(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Write DIR/report.html, one page to read and print, from the result that solve --out saved in DIR."""
    result = hrps.read_result(folder)
    from hrps_pyomo.report import write_report

    # `read_result` also takes the folder's result.json.
    file = write_report(result, folder if folder.is_dir() else folder.parent)
    if as_json:
        print_json({"files": [str(file)]})
    else:
        say(f"Wrote {file}")
