import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from raysearch.statistic.cpu import CpuDevice

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def need():
    """Skips a test that lacks something, except in CI, where that is a failure."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is absent")

    return check


@pytest.fixture(scope="session")
def shared(need):
    need(SHARED.is_dir(), "the folder ../shared")
    return SHARED


@pytest.fixture(scope="session")
def device():
    return CpuDevice()


@pytest.fixture
def rng():
    return np.random.default_rng(1)
