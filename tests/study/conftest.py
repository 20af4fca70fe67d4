import shutil

import pytest

from raydesign import Study
from tests.builders import trial_frame
from tests.study.outcomes import ODD_IDS


@pytest.fixture(scope="session")
def template(local_ray, tmp_path_factory):
    """Sixty units, all but ten of them enrolled, and no outcomes yet."""
    folder, frame = tmp_path_factory.mktemp("template") / "study", trial_frame(60)
    frame.loc[: len(ODD_IDS) - 1, "id"] = ODD_IDS
    Study.create(
        folder, frame, goal="auq", budget=60, features=["x", "z"], resolution=3, seed=0
    ).assign(50)
    return folder


@pytest.fixture
def folder(template, tmp_path):
    return shutil.copytree(template, tmp_path / "study")


@pytest.fixture
def study(folder):
    return Study(folder)
