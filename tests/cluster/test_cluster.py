import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from helpers import DATA, ROOT, SMALL, detections, run
from ray.autoscaler._private.util import prepare_config, validate_config

import raysearch

TOKEN = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "t" * 64}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
STAND_INS = {
    "srun": '[[ $* == *--cpus-per-task=1* ]] || exit; while [[ $1 == --* ]]; do shift; done; exec "$@"',
    "scontrol": 'if [ "$1" = show ]; then printf "127.0.0.1\\n127.0.0.1\\n"; else echo "scontrol $*"; fi',
}


@pytest.fixture
def environment():
    """A short private home, which also keeps Ray from probing for cloud metadata."""
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        yield os.environ | LOOPBACK | {"HOME": home, "RAY_TMPDIR": home}


@pytest.fixture
def isolated(environment, need):
    """Ray lets a second node join a `ray start` only if it may listen on every interface."""
    need([name for _, name in socket.if_nameindex()] == ["lo"], "a network of loopback alone")
    del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
    return environment


def scenario(name, environment):
    tests = ROOT / "tests"
    environment = environment | TOKEN | {"PYTHONPATH": str(tests)}
    command = [sys.executable, tests / "cluster_scenario.py", name]
    output = subprocess.check_output(command, env=environment, text=True, timeout=400)
    return json.loads(output.splitlines()[-1])


@pytest.mark.slow
def test_nodes_that_come_and_go_change_no_tile(environment):
    cluster, alone = scenario("changing_nodes", environment).values()
    assert cluster.keys() == alone.keys()
    for key, record in cluster.items():
        assert (record["upsilon"], record["template"]) == (
            alone[key]["upsilon"],
            alone[key]["template"],
        )
    actors = [tuple(record["where"]) for record in cluster.values()]
    on_gpus = {actor for actor in actors if actor[1]}
    assert len({node for node, _, _ in on_gpus}) == 2
    assert len(on_gpus) == len({(node, gpu) for node, gpu, _ in on_gpus}) == 3
    assert actors[0] not in on_gpus and actors[-1] in on_gpus


@pytest.mark.slow
def test_busy_crowded_and_broken_nodes(environment):
    found = scenario("troubles", environment)
    assert "on a free GPU; the cluster has 1 GPUs" in found["all taken"]
    assert found["cores of a busy cluster"] == [""] * 3
    assert found["most in flight"] == 3
    assert found["sharing"] == ["0", "0"]
    assert (found["host's GPU"], found["host's GPU without a core"]) == ("", "0")
    assert found["crowded"] == {"big": True, "small 0": False, "small 1": False}
    assert found["crash"] == {"fatal": "failed", "small 0": "done", "small 1": "done"}
    assert found["broken starts"] == 2 and "no node can start a worker" in found["all broken"]
    assert found["asked for"] == [1, 2]


@contextmanager
def autoscaler(environment):
    """A head with no cores, which can add two nodes with a GPU each. It yields its address.

    Ray's own `AutoscalingCluster` would end every Ray on the machine, by name.
    """
    address = "127.0.0.1:6379"
    command = [Path(sys.executable).with_name("ray"), "start", "--head", "--block", "--num-cpus=0"]
    options = [
        "--include-dashboard=false",
        "--object-store-memory=100000000",
        f"--autoscaling-config={DATA / 'autoscaler.yaml'}",
    ]
    fake = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
    head = psutil.Popen([*command, *options], env=environment | fake, stdout=subprocess.DEVNULL)
    try:
        while subprocess.call([command[0], "health-check", "--address", address], env=environment):
            assert head.poll() is None
        yield address
    finally:
        for process in [head, *head.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        head.wait()


@pytest.mark.slow
def test_a_search_makes_gpu_nodes_appear_and_gives_the_local_tiles(isolated, stand_in, tmp_path):
    environment = isolated | TOKEN | stand_in
    search = [*SMALL, "data.days=10", "ladder.depth=0.05", "tiles.chirp_mass=[35,40]"]
    with autoscaler(environment) as address:
        output = run(tmp_path, *search, f"compute.address={address}", **environment)
    assert "Running on GPUs" in output and "CPU cores" not in output
    local = run(tmp_path, *search, "compute.tiles_per_gpu=1", "output_dir=local", **stand_in)
    assert "Running on GPUs" in local
    one, other = (raysearch.read_results(tmp_path / name) for name in ("out", "local"))
    for column in ("name", "upsilon", *raysearch.PARAMETERS):
        np.testing.assert_array_equal(one.tiles[column], other.tiles[column])
    assert len(one.tiles["name"]) == 4 and len(one.candidates["name"]) == 1


@pytest.mark.slow
def test_the_slurm_script_runs_and_requeues(isolated, tmp_path):
    environment = isolated
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment |= {
        "PATH": os.pathsep.join(
            [str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]]
        ),
        "SLURM_JOB_ID": str(os.getpid()),
        "SLURM_JOB_NODELIST": "node[1-2]",
        "SLURM_CPUS_PER_TASK": "1",
        "TMPDIR": str(tmp_path / ("long" * 30)),
    }

    Path(environment["TMPDIR"]).mkdir()

    def submit(*overrides):
        command = ["bash", ROOT / "experiments" / "slurm.sbatch", *SMALL, *overrides]
        options = {"cwd": tmp_path, "env": environment, "stderr": subprocess.STDOUT}
        try:  # into a file, as under SLURM: Ray's idle agents can hold a pipe for a minute
            with tempfile.TemporaryFile("w+") as output:
                code = subprocess.call(command, timeout=400, stdout=output, **options)
                output.seek(0)
                return code, output.read()
        finally:
            shutil.rmtree(f"/tmp/rs-{os.getpid()}", ignore_errors=True)

    code, output = submit("compute.wall_time_minutes=0.01")
    assert code == 75 and "scontrol requeue" in output, output
    code, output = submit()
    assert code == 0 and output.count("Ray runtime started") == 2, output
    assert len(detections(tmp_path / "out")) == 1


def test_the_launcher_file_fits_rays_schema_and_can_start_twice(tmp_path):
    config = yaml.safe_load((ROOT / "experiments" / "ray-cluster.yaml").read_text())
    assert validate_config(prepare_config(config)) is None
    stand_in = tmp_path / "raysearch" / ".venv" / "bin" / "ray"  # it fails if it is running
    stand_in.parent.mkdir(parents=True)
    stand_in.write_text(
        '#!/bin/sh\nif [ "$1" = stop ]; then rm -rf ~/running; else mkdir ~/running; fi\n'
    )
    stand_in.chmod(0o755)
    for command in 2 * config["head_start_ray_commands"] + 2 * config["worker_start_ray_commands"]:
        subprocess.run(["bash", "-c", command], env={"HOME": str(tmp_path)}, check=True)
    assert (tmp_path / "running").exists()


def test_a_new_choice_of_extras_is_installed(tmp_path):
    for name in ("Makefile", "pyproject.toml", "CMakeLists.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "bin" / "uv").touch()

    def commands(*arguments):
        make = ["make", "--no-print-directory", "setup", "BIN=: ", *arguments]
        return subprocess.check_output(
            make, cwd=tmp_path, env={"PATH": os.environ["PATH"]}, text=True
        )

    assert "[test,lint]" in commands() and "install" not in commands()
    for extra, rival in [
        ("cuda12", "nvidia-cuda-nvrtc"),
        ("cuda13", "cupy-cuda12x"),
        ("cuda12", "cupy-cuda13x"),
    ]:
        assert re.search(rf"uninstall .*{rival}.*\n.*\[{extra}\]", commands(f"EXTRAS={extra}"))
