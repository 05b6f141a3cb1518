import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, SMALL, read_csv

LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
STAND_INS = {
    "srun": 'while [[ $1 == --* ]]; do shift; done; exec "$@"',
    "scontrol": 'if [ "$1" = show ]; then printf "127.0.0.1\\n127.0.0.1\\n"; else echo "scontrol $*"; fi',
}


@pytest.fixture
def environment():
    """A short private home, which also keeps Ray from probing for cloud metadata."""
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        yield os.environ | LOOPBACK | {"HOME": home, "RAY_TMPDIR": home}


def test_a_lost_node_and_a_new_one_change_no_tile(environment):
    tests = ROOT / "tests"
    environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "t" * 64, "PYTHONPATH": str(tests)}
    command = [sys.executable, tests / "cluster_scenario.py"]
    output = subprocess.check_output(command, env=environment, text=True, timeout=400)
    cluster, alone = json.loads(output.splitlines()[-1]).values()
    assert cluster.keys() == alone.keys()
    for key, record in cluster.items():
        assert (record["upsilon"], record["template"]) == (
            alone[key]["upsilon"],
            alone[key]["template"],
        )
    actors = {tuple(record["where"]) for record in cluster.values()}
    assert len({node for node, _, _ in actors}) == 3
    assert len(actors) == len({(node, gpu) for node, gpu, _ in actors}) == 4


def test_the_slurm_script_runs_and_requeues(environment, tmp_path, need):
    # Ray lets a second node join only if it may listen on every interface.
    need([name for _, name in socket.if_nameindex()] == ["lo"], "a network of loopback alone")
    del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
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
    }

    def submit(*overrides):
        command = ["bash", ROOT / "experiments" / "slurm.sbatch", *SMALL, *overrides]
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        try:
            return subprocess.run(command, timeout=400, **options)
        finally:
            shutil.rmtree(f"/tmp/rs-{os.getpid()}", ignore_errors=True)

    cut_short = submit("compute.wall_time_minutes=0.01")
    assert cut_short.returncode == 75 and "scontrol requeue" in cut_short.stdout
    done = submit()
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Ray runtime started") == 2
    assert len(read_csv(tmp_path / "out" / "candidates.csv")) == 1


def test_the_launcher_file_fits_rays_schema():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = yaml.safe_load((ROOT / "experiments" / "ray-cluster.yaml").read_text())
    assert validate_config(prepare_config(config)) is None
