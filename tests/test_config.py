import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, finish, run, start
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import raysearch
from raysearch import commands
from raysearch.config import Config, parse
from raysearch.device.gpu import why_no_gpu
from raysearch.errors import ConfigError


def configured(*overrides):
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        return OmegaConf.to_container(compose("config", list(overrides)))


def test_the_yaml_defaults_are_the_dataclasses():
    assert configured() == Config().as_dict()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "conf" / "experiment").iterdir()), ids=lambda p: p.stem
)
def test_every_experiment_is_valid(path):
    assert parse(configured(f"+experiment={path.stem}")).name == path.stem


@pytest.mark.parametrize(
    "override",
    [
        "tiles.chirp_mass=[40,30]",
        "tiles.chirp_mass=30",
        "tiles.chirp_mass=[30]",
        "tiles.f_in=[11,12]",
        "tiles.f_in=[nan,0.01]",
        "gaps.duty_cycle=85",
        "gaps.duty_cycle=high",
        "compute.backend=tpu",
        "compute.workers=0",
        "background.realisations=-1",
        "ladder.segments=[1,50]",
        "ladder.kernel=fresnel",
        "data.days=1e5",
        "data.path=3.5",
        "+tiles.mass=3",
    ],
)
def test_a_bad_value_names_its_key(override):
    with pytest.raises(ConfigError, match=override.lstrip("+").split("=")[0]):
        parse(configured(override))


def test_bad_input_gets_one_line_and_an_exit_code(tmp_path):
    cases = {
        "data.path=~/l'été (1).h5": "l'été (1).h5 does not exist",
        "tiles.f_in=[11,12]": "not mHz",
    }
    if why_no_gpu():
        cases["compute.backend=cuda"] = "compute.backend=cuda needs a GPU"
    for process, message in [(start(tmp_path, override), text) for override, text in cases.items()]:
        (line,) = finish(process, code=2).splitlines()
        assert message in line


def test_the_help_names_every_command(tmp_path):
    shown = run(tmp_path, "--help")
    assert all(f"python -m raysearch {name} " in shown for name in commands.NAMES)


def test_only_science_changes_the_default_folder():
    folders = [
        parse(configured(*o)).folder for o in ([], ["background.realisations=3"], ["seed=1"])
    ]
    assert folders[0] == folders[1] != folders[2]


def test_the_api_needs_no_framework():
    code = (
        "import sys, raysearch; raysearch.search_tile(raysearch.simulate([], days=2), (30, 35), (.01, .011), backend='cpu');"
        "print(*{'ray', 'hydra', 'mlflow', 'cupy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("template", [[30, 11, 1, 0, 0, 0, 0, 0], [30, 0.01, 1], [np.nan] * 8])
def test_the_api_refuses_bad_templates(template):
    with pytest.raises(raysearch.RaysearchError, match="templates"):
        raysearch.upsilon(raysearch.simulate([], days=1), template)
