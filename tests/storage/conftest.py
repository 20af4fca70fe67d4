import pytest

from tests.buckets import VARIABLES, mock_bucket
from tests.gcs import MockGcsBucket, mock_gcs


@pytest.fixture
def bucket(monkeypatch):
    for name, value in VARIABLES.items():
        monkeypatch.setenv(name, value)
    with mock_bucket() as mock:
        yield mock


@pytest.fixture(scope="session")
def gcs_port():
    with mock_gcs() as port:
        yield port


@pytest.fixture
def gcs(gcs_port, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return MockGcsBucket(gcs_port)
