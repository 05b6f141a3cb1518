"""Start Ray on this machine, or join a cluster, with nothing sent to outside hosts."""

import os
import secrets
import shutil
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from unittest.mock import patch

from raysearch.cluster import watchdog
from raysearch.common import BackendError
from raysearch.common.text import readable
from raysearch.device.gpu import pin_kernel_cache

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # workers use the driver's own environment
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
LONGEST_TEMP = 30  # characters: Ray's socket paths below it must stay under 107 bytes


@contextmanager
def _private_home(folder: Path) -> Iterator[None]:
    """Ray's daemons probe cloud metadata addresses unless their home holds this file."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    home = Path.home()
    os.environ.setdefault("PYTHONUSERBASE", site.getuserbase())
    pin_kernel_cache()
    os.environ["HOME"] = str(folder)
    try:
        yield
    finally:
        os.environ["HOME"] = str(home)


def _readable_command() -> AbstractContextManager[object]:
    """Ray records this process's command line, and fails if a file's name in it is not UTF-8."""
    command = " ".join(sys.argv)
    if readable(command) == command:
        return nullcontext()
    return patch("ray._private.utils.get_entrypoint_name", return_value=readable(command))


@contextmanager
def local_ray(cores: int, gpus: int, data_bytes: int) -> Iterator[None]:
    """A private Ray that listens on loopback alone. Ray reads its settings on import."""
    os.environ.update(QUIET, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_AUTH_MODE="token")
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    import ray

    parent = None if len(tempfile.gettempdir()) <= LONGEST_TEMP - 12 else "/tmp"
    folder = Path(tempfile.mkdtemp(prefix="rs-", dir=parent))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        stack.callback(ray.shutdown)
        others = watchdog.descendants()
        with _private_home(folder), _readable_command():
            ray.init(
                address="local",
                num_cpus=cores,
                num_gpus=gpus,
                include_dashboard=False,
                object_store_memory=int(1.1 * data_bytes) + 200_000_000,
                logging_level="ERROR",
                log_to_driver=False,
                _temp_dir=str(folder),
            )
        stack.enter_context(watchdog.watch(folder, watchdog.descendants() - others))
        stack.callback(ray.shutdown)  # first, so that the watchdog finds only what is left over
        yield


@contextmanager
def joined_ray(address: str) -> Iterator[None]:
    """A running cluster. Token authentication is on unless RAY_AUTH_MODE says otherwise."""
    os.environ.update(QUIET)
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    # Ray's own default is to keep trying a wrong address for a quarter of an hour.
    os.environ.setdefault("RAY_py_gcs_connect_timeout_s", "10")
    os.environ.setdefault("RAY_gcs_server_request_timeout_seconds", "20")
    import ray

    try:
        with _readable_command():
            ray.init(address=address, logging_level="ERROR", log_to_driver=False)
    except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        reason = str(error).strip().splitlines()[0]
        raise BackendError(f"compute.address: cannot join Ray at {address} ({reason})") from error
    try:
        yield
    finally:
        ray.shutdown()
