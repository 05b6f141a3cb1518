"""The results of a search, as a notebook meets them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from raysearch.api.data import Channels, Data
from raysearch.api.waveforms import residual
from raysearch.common import OutputError, require
from raysearch.record import results as stored
from raysearch.record.alerts import write_alerts
from raysearch.record.drawing import Figure
from raysearch.record.report import report_figures, write_report
from raysearch.record.terminal import describe


class Results(stored.Results):
    def __repr__(self) -> str:
        return describe(self)

    def to_dataframe(self, table: str = "candidates") -> Any:
        """Any of the tables; for a candidate's name, its posterior."""
        import pandas

        names = ("candidates", "tiles", "left_out", "sources", *stored.OPTIONAL)
        tables = {name: getattr(self, name) for name in names} | self.posteriors
        require(table in tables, f"there is no table '{table}', only {', '.join(tables)}")
        return pandas.DataFrame(tables[table])

    def residual(self, data: Data, names: str | Sequence[str] | None = None) -> Channels:
        """t, A, E and T of the data less the detections, or the named candidates. Gaps are NaN."""
        return residual(self, data, names)

    def figures(self) -> dict[str, Figure]:
        """The report's, by name."""
        return {name: draw() for name, draw in report_figures(self).items()}

    def save(self, folder: str | Path) -> None:
        """Write the files that the command line does, report and alerts included."""
        folder = Path(folder).expanduser()
        taken = (folder / "journal.sqlite").exists() or (
            (folder / "results.h5").exists()
            and read_results(folder).about["search_id"] != self.about["search_id"]
        )
        if taken:
            raise OutputError(f"{folder} already holds a search; choose another folder")
        for write in (stored.write_results, write_alerts, write_report):
            write(self, folder)


def read_results(path: str | Path) -> Results:
    """From a results.h5, or the folder that holds one."""
    return Results(**vars(stored.read_results(path)))
