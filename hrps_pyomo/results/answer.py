"""A result's figures, with their summary and their folder. Plots are drawn from this."""

import os
from pathlib import Path

from hrps_pyomo.results.folder import save_result
from hrps_pyomo.results.record import Figures
from hrps_pyomo.results.summary import summary_html, summary_text


class Answer(Figures):
    """A result that needs no solver: its figures can be shown and saved."""

    def summary(self) -> str:
        """The result in words and units, as `hrps solve` prints it."""
        return summary_text(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the folder that `read_result` opens, and return its path.

        An older result there is replaced. No other file is, nor one that was changed since it was saved.
        """
        return save_result(self, folder)

    def _repr_html_(self) -> str:
        return summary_html(self)
