"""Plot the effective SNR of sensitivity campaigns against the time that their search would take.

python experiments/tools/plot_depths.py PICTURE FOLDER [FOLDER ...]
"""

import csv
import sys
from itertools import groupby
from pathlib import Path

from matplotlib.ticker import LogLocator

from raysearch.jobs.journal import open_journal
from raysearch.physics.constants import YEAR
from raysearch.record.drawing import ACCENT, SECOND, Figure
from raysearch.search.plan import Plan

points = []
for folder in map(Path, sys.argv[2:]):
    with open_journal(folder) as journal:
        years, plan = journal.get("data")["duration"] / YEAR, Plan.from_record(journal.get("plan"))
    row = next(csv.DictReader((folder / "effective_snr.csv").read_text().splitlines()))
    snr, error = float(row["effective_snr"]), float(row["effective_snr_error"])
    points.append((round(years, 1), plan.seconds / 120, snr, error, plan.depth))
    print(
        f"{years:.1f} years, depth {plan.depth:g}, {plan.seconds / 120:.1f} min: {snr:.2f} ± {error:.2f}"
    )

figure = Figure((7, 3.8), layout="constrained")
axes = figure.subplots()
for (years, own), colour in zip(
    groupby(sorted(points), lambda p: p[0]), (SECOND, ACCENT), strict=False
):
    _, minutes, snrs, errors, depths = zip(*own, strict=True)
    axes.errorbar(
        minutes, snrs, errors, color=colour, marker="o", capsize=3, label=f"{years:g} years"
    )
    for *place, depth in zip(minutes, snrs, depths, strict=True):
        axes.annotate(f"{depth:g}", place, (6, 5), textcoords="offset points", color=colour)
axes.set(xscale="log", xlabel="planned minutes for the tiles, on two cores", ylabel="effective SNR")
axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
axes.xaxis.set_major_formatter("{x:g}")
axes.xaxis.set_minor_formatter("")
axes.margins(x=0.1)
axes.legend(title="beside each point, its depth")
figure.savefig(sys.argv[1], dpi=110)
