"""The commands that are not experiments: all but `check`, which is in check.py."""

import argparse
from pathlib import Path

from raysearch.common import DataError, OutputError, require
from raysearch.common.console import console
from raysearch.conditioning.summary import summarise
from raysearch.conditioning.weighting import NoiseSettings
from raysearch.pipeline.config import Config, DataSettings
from raysearch.pipeline.inputs import condition, load_series
from raysearch.pipeline.residual import config_of, less, searched_series, write_residual
from raysearch.record.artifacts import follow_move, local_database
from raysearch.record.export import Samples, export
from raysearch.record.report import write_report
from raysearch.record.results import read_results
from raysearch.record.tracking import MlflowRun, TrackingSettings
from raysearch.record.ui import serve
from raysearch.record.waves import chosen_rows, wave_of

NAMES = ("summary", "report", "log", "ui", "residual", "export")


def _summary(options: argparse.Namespace) -> None:
    """The data are prepared as for a search, so that what passes here passes there."""
    files, generation = tuple(options.files), options.tdi_generation
    settings = DataSettings(files, orbits=options.orbits, tdi_generation=generation)
    noise = NoiseSettings(foreground_years=options.foreground_years)
    series = load_series(settings, noise.foreground_years, seed=0)
    console.print("\n".join(summarise(series, noise)))
    try:
        condition(Config(data=settings, noise=noise), series)
    except DataError as error:
        raise DataError(f"the data cannot be searched: {error}") from error


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def _report(options: argparse.Namespace) -> None:
    write_report(read_results(options.results), _folder(options.results))
    console.print(f"Wrote {_folder(options.results) / 'report.html'}")


def _log(options: argparse.Namespace) -> None:
    results = read_results(options.results)
    stored = results.config["tracking"]
    settings = TrackingSettings(True, options.uri or stored["uri"], stored["experiment"])
    # Results from Python, or from an earlier release, have only the seconds that their tiles took.
    ended = results.about.get("ended", options.results.stat().st_mtime)
    began = results.about.get("began", ended - sum(results.about["stages"].values()))
    mlflow = MlflowRun(settings, results.about["search_id"], results.config, began)
    mlflow.log_results(results, _folder(options.results))
    mlflow.close("FAILED" if results.about["failures"] else "FINISHED", ended=ended)
    if mlflow.error:
        raise OutputError(f"tracking.uri: MLflow was not updated ({mlflow.error})")
    console.print("Logged.")


def _residual(options: argparse.Namespace) -> None:
    results = read_results(options.results)
    chosen = chosen_rows(results, options.names)
    waves = [wave_of(row, None) for row in chosen]
    write_residual(results, config_of(results, options.data), waves, options.output.expanduser())
    console.print(
        f"Wrote {options.output}: the data less {', '.join(row['name'] for row in chosen) or 'nothing'}"
    )


def _export(options: argparse.Namespace) -> None:
    results, samples = read_results(options.results), None
    require(
        not results.events, "export is for a blind search, and these results are of an archival one"
    )
    chosen = chosen_rows(results, None)
    if not options.catalogue_only:
        waves = [wave_of(row, None) for row in chosen]
        series = searched_series(results, config_of(results, options.data))
        generation = results.about.get("tdi_generation", 2)
        samples = Samples(less(series, generation, []), less(series, generation, waves), series.dt)
    folder = (options.output or _folder(options.results) / "export").expanduser()
    export(results, folder, samples)
    console.print(f"Wrote {folder}. Sources: {len(chosen)}")


def _ui(options: argparse.Namespace) -> None:
    if database := local_database(options.uri):
        follow_move(database)
    console.print(f"Open http://127.0.0.1:{options.port}")
    console.print(
        "It has no login: other users of this machine can use it as you (docs/results.md)"
    )
    serve(options.uri, options.port)


def run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m raysearch")
    choices = parser.add_subparsers()
    summary = choices.add_parser("summary", description="Describe a data file.")
    summary.add_argument("files", nargs="+", help="a data file, or Mojito bricks")
    summary.add_argument("--orbits", help="a Mojito or lisaorbits file, or analytic")
    summary.add_argument("--tdi-generation", type=float)
    summary.add_argument("--foreground-years", type=float, default=2.0)
    report = choices.add_parser("report", description="Rebuild the report from results.h5.")
    log = choices.add_parser("log", description="Log a finished search to MLflow.")
    residual = choices.add_parser(
        "residual", description="Copy a search's data, less its detections."
    )
    exported = choices.add_parser(
        "export", description="Write a search in the layout of global fits."
    )
    for each in (report, log, residual, exported):
        each.add_argument("results", type=Path, help="an output folder, or its results.h5")
    log.add_argument("--uri", help="by default, the search's own tracking.uri")
    residual.add_argument("output", type=Path, help="the new file, in the layout of the data")
    residual.add_argument("--names", nargs="+", help="the candidates to subtract instead")
    exported.add_argument("--output", type=Path, help="by default, export/ in the search's folder")
    exported.add_argument("--catalogue-only", action="store_true", help="without data and residual")
    for each in (residual, exported):
        each.add_argument("--data", nargs="+", default=[], help="the data, if they have moved")
    ui = choices.add_parser("ui", description="Serve the MLflow UI on this machine alone.")
    ui.add_argument("--uri", default=TrackingSettings.uri)
    ui.add_argument("--port", type=int, default=5000)
    actions = {
        summary: _summary,
        report: _report,
        log: _log,
        ui: _ui,
        residual: _residual,
        exported: _export,
    }
    for each, action in actions.items():
        each.set_defaults(action=action)
    options = parser.parse_args(arguments)
    options.action(options)
    return 0
