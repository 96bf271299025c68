"""Run the notebooks and save their outputs in place:  python notebooks/execute.py [NOTEBOOK ...]"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def execute(notebook: nbformat.NotebookNode) -> None:
    """Run every cell in an empty folder, so that no notebook can lean on a file of the checkout."""
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder, env=environment)


def shrink_pictures(notebook: nbformat.NotebookNode) -> None:
    """A palette of 256 colours looks the same in a plot, at a third of the size."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "image/png" in output.get("data", ()):
                picture = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
                palette = picture.convert("RGB").quantize(method=Image.Quantize.MEDIANCUT)
                palette.save(smaller := io.BytesIO(), "png", optimize=True)
                output.data["image/png"] = base64.b64encode(smaller.getvalue()).decode()


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        notebook = nbformat.read(path, as_version=4)
        execute(notebook)
        shrink_pictures(notebook)
        nbformat.write(notebook, path)
        print(f"Wrote {path}")
