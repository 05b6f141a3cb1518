"""What a campaign of injections measured, and its files. docs/results.md describes them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raysearch.common import require
from raysearch.record.drawing import Figure, png
from raysearch.record.files import write_bytes, write_csv
from raysearch.record.results import Columns, rows
from raysearch.record.terminal import as_table
from raysearch.sensitivity.figures import efficiency_curves, volume_map

TABLES = "injections", "sensitivity", "effective_snr", "sensitive_volume"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Tables are dicts of equally long arrays, named as their files are."""

    about: dict[str, Any]  # `into`, the data's `origin`, the `threshold` in words, and `failures`
    injections: Columns
    sensitivity: Columns  # the share found, by SNR
    effective_snr: Columns
    sensitive_volume: Columns

    def __repr__(self) -> str:
        where = (
            "in"
            if self.about["into"] == "data"
            else "in simulated noise, with the level and gaps of"
        )
        cells = [
            (r["method"], r["region"], f"{r['snr']:g}", f"{r['found']}/{r['injections']}",
             f"{r['low']:.0%} to {r['high']:.0%}", f"{r['seconds']:.2f}")
            for r in rows(self.sensitivity)
        ]  # fmt: skip
        lines = [
            f"Injections {where} {self.about['origin']}",
            f"A source is found at {self.about['threshold']}",
            as_table(("method", "region", "SNR", "found", "68% interval", "seconds each"), cells),
        ]
        return "\n".join([*lines, *map(_summary_line, rows(self.effective_snr))])

    def to_dataframe(self, table: str = "injections") -> Any:
        import pandas

        require(table in TABLES, f"there is no table '{table}', only {', '.join(TABLES)}")
        return pandas.DataFrame(getattr(self, table))

    def figures(self) -> dict[str, Figure]:
        drawn = {"sensitivity": efficiency_curves(rows(self.sensitivity))}
        if self.sensitive_volume:
            drawn["sensitive_volume"] = volume_map(self.sensitive_volume, self.about["threshold"])
        return drawn

    def save(self, folder: str | Path) -> list[Path]:
        """Write a CSV file of each table and a PNG file of each figure, and give their paths."""
        folder, paths = Path(folder).expanduser(), []
        for name in TABLES:
            paths.append(folder / f"{name}.csv")
            write_csv(paths[-1], getattr(self, name), map(dict.values, rows(getattr(self, name))))
        for name, figure in self.figures().items():
            paths.append(folder / f"{name}.png")
            write_bytes(paths[-1], png(figure))
        return paths


def _summary_line(summary: dict[str, Any]) -> str:
    name = f"Effective SNR, {summary['method']}"
    if not summary["effective_snr"] > 0:
        return f"{name}: unknown, since no source was found"
    bound = "at most " if summary["upper_bound"] else ""
    return (
        f"{name}: {bound}{summary['effective_snr']:.2f} ± {summary['effective_snr_error']:.2f}; "
        f"expected detections of {summary['population']}: {summary['expected_detections']:.3g}"
    )
