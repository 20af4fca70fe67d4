import pytest

from tests.buckets import VARIABLES, mock_bucket


@pytest.fixture
def bucket(monkeypatch):
    for name, value in VARIABLES.items():
        monkeypatch.setenv(name, value)
    with mock_bucket() as mock:
        yield mock
