import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real trials."""
    folder = os.environ.get("RAYDESIGN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RAYDESIGN_DATA does not name the folder of real trials")
    return Path(folder).resolve()
