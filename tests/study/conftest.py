import shutil

import numpy as np
import pyarrow as pa
import pytest

from raydesign import Study
from raydesign.study.blocks import write_block
from raydesign.study.log import Plan, create_log, open_log
from raydesign.study.population import file_facts
from tests.builders import trial_frame
from tests.study.households import KINDS, PEOPLE
from tests.study.outcomes import IDS, ODD_IDS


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


@pytest.fixture
def enrolled(tmp_path):
    """Only what `record` reads of a study, so without Ray. Arms take turns."""

    def make(*batches, others=(), outcome_type="binary", **choices):
        batches, block = batches or [IDS], "population/00000.arrow"
        everybody = [*(text for batch in batches for text in batch), *others]
        (tmp_path / "population").mkdir()
        features = np.zeros((len(everybody), 1), np.float32)
        write_block(tmp_path / block, pa.array(everybody), np.arange(len(everybody)), features)
        choices |= {
            "id_column": "id",
            "cell_sizes": [len(everybody)],
            "files": {block: file_facts(tmp_path / block)},
        }
        create_log(tmp_path, Plan(design="rct", outcome_type=outcome_type, budget=5000, **choices))
        with open_log(tmp_path, writing=True) as log:
            for batch in batches:
                places = enumerate(batch, log.enrolled())
                log.add_batch((id, 0, place % 2, 0.5, 0.5, b"") for place, id in places)
        return Study(tmp_path)

    return make


@pytest.fixture(scope="session")
def household_studies(local_ray, tmp_path_factory):
    """A study of households of each kind, with nobody enrolled."""
    home, plan = tmp_path_factory.mktemp("changes"), {"goal": "ate", "budget": 400, "seed": 0}
    for name, own in KINDS.items():
        Study.create(home / name, PEOPLE, features=["x", "z"], resolution=3, **plan, **own)
    return home


@pytest.fixture
def opened(household_studies, tmp_path):
    def copy(kind="plain", name="study"):
        return Study(shutil.copytree(household_studies / kind, tmp_path / name))

    return copy


@pytest.fixture
def bare(local_ray, tmp_path):
    def make(**options):
        options = {"goal": "ate", "budget": 300, "seed": 0} | options
        return Study.create(tmp_path / "study", **options)

    return make
