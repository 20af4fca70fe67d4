import pytest

from raydesign.sweep.store import ResultsStore
from raydesign.tables.storage import Folder


def edit_the_spec_between_runs(location):
    store, folder = ResultsStore(location), Folder(location)
    for trials in (1, 2):
        store.claim({"goals": ["ate"], "trials": trials}, {})
    assert folder.names() == ["run.json", "spec.toml"]
    folder.write("spec.toml", edited := folder.read("spec.toml") + b"# Mine\n")
    store.claim({"goals": ["ate"], "trials": 3}, {})
    assert folder.read("kept-1-spec.toml") == edited


def test_a_results_folder_keeps_an_edited_spec(tmp_path):
    edit_the_spec_between_runs(tmp_path)


@pytest.mark.slow
def test_a_bucket_keeps_an_edited_spec(bucket):
    edit_the_spec_between_runs(bucket.uri("out"))
