import pytest
from helpers import ROOT, configured, finish, run, start
from omegaconf import OmegaConf

from raysearch.cli import commands
from raysearch.cli.options import chosen_keys
from raysearch.cli.quoting import TEXT_KEYS, quoted
from raysearch.common import ConfigError
from raysearch.device.gpu import why_no_gpu
from raysearch.pipeline.config import Config, parse
from raysearch.record.tracking import flatten


def test_the_yaml_defaults_are_the_dataclasses():
    assert configured() == Config().as_dict()


@pytest.mark.parametrize(
    "path",
    [path for path in sorted((ROOT / "conf").glob("*/*.yaml")) if path.stem != "default"],
    ids=lambda path: f"{path.parent.name}={path.stem}",
)
def test_every_option_is_valid_documented_and_changes_its_own_group(path):
    group, choice = path.parent.name, f"{path.parent.name}={path.stem}"
    manual = (ROOT / "docs" / "configuration.md").read_text()
    if group == "experiment":
        needed = ["archival.events=events", "archival.start_gps=1.8e9"] * (path.stem == "archival")
        assert parse(configured(f"+{choice}", *needed)).name == path.stem
        assert f"`{path.stem}`" in manual
    else:
        values = parse(configured(choice)).as_dict()
        assert [key for key, value in Config().as_dict().items() if values[key] != value] == [group]
        assert f"`{choice}`" in manual


def test_the_duty_cycle_experiment_sweeps_four_values():
    sweep = OmegaConf.load(ROOT / "conf" / "experiment" / "duty_cycle.yaml").hydra.sweeper.params
    assert sweep == {"gaps.duty_cycle": "1.0,0.85,0.7,0.55"}


def test_a_choice_overrides_the_experiments():
    config = parse(configured("+experiment=quickstart", "ladder=deep", "tiles=paper"))
    assert (config.ladder.depth, config.tiles.grid, config.tiles.f_in) == (
        4,
        "paper",
        (0.011, 0.012),
    )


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
        "sensitivity.fap=5",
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


@pytest.mark.parametrize(
    ("value", "paths"),
    [
        ("a,b.h5", ["a,b.h5"]),
        ("run=1 (é).h5", ["run=1 (é).h5"]),
        ("[x=1.h5, y=2.h5]", ["x=1.h5", "y=2.h5"]),
        ("[a,b.h5,y=2.h5]", ["a,b.h5", "y=2.h5"]),
        ("['c,d.h5',it's.h5]", ["c,d.h5", "it's.h5"]),
    ],
)
def test_paths_need_no_quotes(value, paths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a,b.h5").touch()
    assert list(parse(configured(quoted(f"data.path={value}"))).data.paths) == paths


def test_what_hydra_cannot_read_shows_the_quoting(tmp_path):
    assert quoted("data.path=a.h5,b.h5") == "data.path='a.h5','b.h5'"  # still a sweep
    assert "quote the value" in run(tmp_path, "output_dir=new,folder", code=1)
    assert "quote it twice" in run(tmp_path, "data.path='a.h5", code=1)


def test_the_help_names_every_command(tmp_path):
    shown = run(tmp_path, "--help")
    assert all(f"python -m raysearch {name} " in shown for name in commands.NAMES)


def test_only_science_changes_the_default_folder():
    folders = [
        parse(configured(*o)).folder for o in ([], ["background.realisations=3"], ["seed=1"])
    ]
    assert folders[0] == folders[1] != folders[2]


@pytest.mark.parametrize("key", sorted(TEXT_KEYS))
def test_every_key_of_text_takes_a_path_as_it_is_typed(key):
    assert {"archival.events", "population.model", "noise.psd", "name"} <= TEXT_KEYS
    assert dict(flatten(configured(quoted(f"{key}=~/pöp (1)=a.csv"))))[key] == "~/pöp (1)=a.csv"


@pytest.mark.parametrize(
    ("given", "keys"),
    [
        ({"background": "none"}, {"background.realisations": 0}),
        ({"background": "default"}, {"background.realisations": 300}),
        ({"background": "none", "background.realisations": "7"}, {}),
        (
            {"tiles": "paper", "experiment": "quickstart"},
            {"tiles.grid": "paper", "tiles.max_eccentricity": 0.01},
        ),
        ({"data.path": "a/b.h5", "name": "tiles"}, {}),
    ],
)
def test_the_keys_that_an_option_takes_from_an_experiment(given, keys):
    assert dict(chosen_keys(given, [ROOT / "conf"])) == keys
