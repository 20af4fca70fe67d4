import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import raydesign
from tests.builders import trial_frame

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real trials."""
    folder = os.environ.get("RAYDESIGN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RAYDESIGN_DATA does not name the folder of real trials")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """As in a Ray task. On small matrices, more threads only get in each other's way."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def local_ray():
    with raydesign.ray_runtime(raydesign.Resources(cpus=2)):
        yield


@pytest.fixture(scope="session")
def trial_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "trial.csv"
    trial_frame().to_csv(path, index=False)
    return path
