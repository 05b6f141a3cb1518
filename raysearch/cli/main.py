"""python -m raysearch [+experiment=NAME] [overrides], or a command of commands.py."""

import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from raysearch.campaigns.benchmark import run_benchmark
from raysearch.campaigns.sensitivity import run_sensitivity
from raysearch.cli import commands
from raysearch.cli.options import chosen_keys
from raysearch.cli.quoting import HINT, quoted
from raysearch.cli.search import archival, search
from raysearch.cli.stopping import exit_on_fault, stoppable
from raysearch.common import ConfigError, locate
from raysearch.common.console import show_messages
from raysearch.pipeline.config import Config, parse
from raysearch.pipeline.releases import with_own_defaults
from raysearch.validation.campaign import run_validation

ABSENT = object()
TASKS = {
    "search": search,
    "archival": archival,
    "benchmark": run_benchmark,
    "sensitivity": run_sensitivity,
    "validation": run_validation,
}


def _with_own_folder(config: Config) -> Config:
    """Each run of a sweep has one."""
    if HydraConfig.get().mode != RunMode.MULTIRUN:
        return config
    config = replace(config, name=f"{config.name}_{HydraConfig.get().job.num}")
    if config.output_dir is None:
        return config
    return replace(config, output_dir=str(Path(config.output_dir) / config.folder_name))


def _composed(composed: DictConfig, overrides: Sequence[str]) -> Config:
    given = {
        key.lstrip("+"): value for key, _, value in (each.partition("=") for each in overrides)
    }
    sources = HydraConfig.get().runtime.config_sources
    folders = [Path(source.path) for source in sources if source.schema == "file"]
    try:
        for key, value in chosen_keys(given, folders):
            if OmegaConf.select(composed, key, default=ABSENT) is not ABSENT:
                OmegaConf.update(composed, key, value)
        config = parse(OmegaConf.to_container(composed, resolve=True))  # type: ignore[arg-type]
    except OmegaConfBaseException as error:
        raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    return with_own_defaults(config, given, _with_own_folder)


def _run(composed: DictConfig) -> int:
    config = _composed(composed, HydraConfig.get().overrides.task)
    with stoppable(config.compute.wall_time_minutes):
        return TASKS[config.task](config)


@hydra.main(str(locate("conf/experiment/yorsh.yaml").parents[1]), "config", version_base="1.3")
def _experiment(composed: DictConfig) -> None:
    exit_on_fault(lambda: _run(composed))


def _override(argument: str) -> str:
    """Quoted where that is safe. For the rest, Hydra's error comes with the way to do it."""
    if re.match(r"[+~]*\w[\w./@]*=", argument):
        try:
            OverridesParser.create().parse_overrides([quoted(argument)])
        except OverrideParseException as error:
            reason = str(error).splitlines()[0]
            sys.exit(f"raysearch: Hydra cannot read {argument} ({reason}).\n{HINT}")
    return quoted(argument)


def main() -> None:
    show_messages()
    if len(sys.argv) > 1 and sys.argv[1] in commands.NAMES:
        exit_on_fault(lambda: commands.run(sys.argv[1:]))
    else:
        sys.argv[1:] = map(_override, sys.argv[1:])
        _experiment()
