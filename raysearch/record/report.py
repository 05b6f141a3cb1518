"""The report: one page that needs no other file, made from `Results` alone."""

import base64
import json
from collections.abc import Callable
from math import isnan
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from raysearch.common import log
from raysearch.common.text import readable
from raysearch.physics.constants import DAY, YEAR
from raysearch.record.drawing import Drawings, Figure, png
from raysearch.record.event_figures import event_figures
from raysearch.record.figures import search_figures
from raysearch.record.files import write_bytes
from raysearch.record.results import Results, rows
from raysearch.record.verdicts import headline, may_be_real, rate_statement, split

FLAGS = {
    "uneven_snr": "its SNR does not accumulate along the track as predicted",
    "boundary": "its best fit lies on the boundary of the region searched",
    "galactic_binary": "a Galactic binary is the likelier explanation",
    "among_lines": "it chirps too slowly to be told from what the subtraction of Galactic binaries leaves",
    "other_chirp": "it is a chirp that no binary of ours gives, such as an EMRI's: see other_chirps.csv",
    "outside_region": "it is a binary whose parameters lie outside the region searched",
    "blended": "it was fitted together with another source, whose track lies next to its own",
    "family_limit": "its best fit lies on a limit of the waveform's eccentricity, spin or mass ratio",
    "near_louder_source": "it may be what is left of a far louder source, or of one that is poorly fitted",
    "noise_misfit": "the noise around it fails the χ² check, so no probability for it can be trusted",
    "posterior_unconverged": "its posterior has few independent samples; raise posterior.steps",
}


def _number(value: float, spec: str) -> str:
    return "" if isnan(value) else format(value, spec)


def report_figures(results: Results) -> Drawings:
    return event_figures(results) if results.events else search_figures(results)


def _image(name: str, draw: Callable[[], Figure]) -> bytes:
    """A figure that fails is replaced by its error, so that the rest of the report is still made."""
    try:
        return png(draw())
    except Exception as error:  # Matplotlib raises many kinds
        fault = readable(f"The figure {name} could not be drawn ({error!r:.100})")
        log.warning("%s. The results are not affected.", fault)
        figure = Figure((11, 0.4))
        figure.text(0.01, 0.3, fault, parse_math=False)
        return png(figure)


def write_report(results: Results, folder: Path) -> None:
    """report.html, and each of its figures under figures/."""
    images = {}
    for name, draw in report_figures(results).items():
        content = _image(name, draw)
        write_bytes(folder / "figures" / f"{Path(name).name}.png", content)
        images[name] = f"data:image/png;base64,{base64.b64encode(content).decode()}"

    detections, others = split(rows(results.candidates))
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["number"] = _number
    page = environment.get_template("report.html.jinja").render(
        about=results.about,
        config=results.config,
        config_text=json.dumps(results.config, indent=2, ensure_ascii=False),
        headline=headline(results),
        rate=rate_statement(results),
        detections=detections,
        others=others,
        described=[c for c in detections + others if may_be_real(c, results.config)],
        sources=rows(results.sources),
        n_tiles=len(results.tiles.get("name", ())),
        events=rows(results.events),
        left_out=rows(results.left_out),
        given_up=rows(results.given_up),
        images=images,
        meanings=FLAGS,
        DAY=DAY,
        YEAR=YEAR,
    )
    write_bytes(folder / "report.html", readable(page).encode())
