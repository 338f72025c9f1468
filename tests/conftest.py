import os

import pytest
from fields import wells
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import geoconformal as gc

os.environ["MPLBACKEND"] = "Agg"
# Idle BLAS threads spin, and starve the other worker. The variables reach child processes too.
os.environ |= {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP")}
threadpool_limits(1)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model():
    """The default model of `fields.wells`. Tests must not change it."""
    return gc.ConformalKriging().fit(wells(), "zinc")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
