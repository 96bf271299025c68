"""One call of PIQP, in this process or in one of its own.

PIQP holds Python's lock and never calls back, so a long call can be stopped only by ending its process. That
process runs this file as a script, which is why the file imports nothing of the package.
"""

import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import piqp

Arguments = dict[str, Any]  # of PIQP's `setup`


def solve(arguments: Arguments, settings: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Returns the point, and the duals of the equations and of the inequalities, whatever the verdict."""
    solver = piqp.SparseSolver()
    for name, setting in settings.items():
        setattr(solver.settings, name, setting)
    solver.setup(**arguments)
    solver.solve()
    found = solver.result
    return np.array(found.x), -np.array(found.y), np.array(found.z_l) - np.array(found.z_u)


def solve_apart(arguments: Arguments, settings: dict[str, Any], budget: Any) -> tuple[Any, Any, Any] | None:
    """The same in a new process. None if the budget ran out, or the process crashed or could not start."""
    with suppress(OSError), tempfile.TemporaryDirectory(prefix="hrps-") as folder:
        path = Path(folder, "problem.pickle")
        path.write_bytes(pickle.dumps((arguments, settings), pickle.HIGHEST_PROTOCOL))
        # -P keeps this file's neighbours from shadowing libraries.
        command = [sys.executable, "-P", __file__, str(path)]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                while process.poll() is None and not (budget and budget.spent):
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(0.02)
            finally:
                process.kill()
        if process.returncode == 0:
            return pickle.loads(path.read_bytes())
    return None


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps(solve(*pickle.loads(file.read_bytes()))))
