"""Settings shared by the tests and the proof checks."""

import os

import jax
import pytest
from hypothesis import HealthCheck, settings

from unipd.io.collection import data_folder

# Two CPU devices, so that every collective really runs. Most tests use only the first.
jax.config.update("jax_num_cpu_devices", 2)
# Test problems are tiny, so compiling them costs far more than running them.
jax.config.update("jax_disable_most_optimizations", True)
if jax.__version_info__ < (0, 11):  # as in unipd.runtime.mesh, but for every program
    os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {os.getenv('XLA_FLAGS', '')}"

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=12, derandomize=True, **_COMMON)
settings.register_profile("deep", max_examples=300, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def x64():
    """Float64, for tests that call functions outside a solve."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def data_file():
    """The path of a real data set in the UNIPD_DATA folder; skips the test if it is absent."""

    def find(name):
        path = data_folder() / f"{name}.bz2"
        if not path.exists():
            pytest.skip(f"{name}.bz2 is not in the UNIPD_DATA folder")
        return path

    return find
