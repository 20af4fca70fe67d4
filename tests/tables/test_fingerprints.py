"""Large data are hashed in spans on Ray, and what earlier releases stored still verifies."""

import hashlib
import json
import os

import pytest

from raydesign import RaydesignError, Resources, Study, compare
from raydesign.distributed.hashing import hash_on_ray
from raydesign.sweep import run
from raydesign.tables import fingerprints
from raydesign.tables.fingerprints import fingerprint_of, has_fingerprint
from tests.builders import TRIAL, trial_frame


def count_as_large(monkeypatch):
    monkeypatch.setattr(fingerprints, "LARGE", 100)
    monkeypatch.setattr(fingerprints, "SPAN_BYTES", 7000)


def test_both_kinds_are_what_the_format_says_and_see_one_changed_byte(
    tmp_path, monkeypatch, local_ray
):
    content, location = bytes(range(250)) * 60, str(tmp_path)
    (tmp_path / "a").write_bytes(content)
    (tmp_path / "b").write_bytes(b"end")
    whole = hashlib.sha256(content + b"end").hexdigest()
    assert fingerprint_of(location) == whole
    count_as_large(monkeypatch)
    spans = (content[:7000], content[7000:14000], content[14000:], b"end")
    joined = b"".join(hashlib.sha256(span).digest() for span in spans)
    of_spans = "spans-" + hashlib.sha256(joined).hexdigest()
    assert fingerprint_of(location) == fingerprint_of(location, hash_on_ray) == of_spans
    assert [has_fingerprint(location, each) for each in (whole, of_spans)] == [True, True]
    (tmp_path / "a").write_bytes(content[:-1] + b"?")
    assert [has_fingerprint(location, each) for each in (whole, of_spans)] == [False, False]


def test_a_folder_and_a_grid_stored_under_the_whole_hash_go_on(
    trial_file, tmp_path, monkeypatch, local_ray
):
    keys = TRIAL | {"goal": "ate", "features": ["x", "z"], "designs": "rct", "sizes": [50]}
    keys["resources"] = Resources(grids=tmp_path / "grids")
    compare(trial_file, out=tmp_path / "old", trials=1, **keys)
    count_as_large(monkeypatch)
    monkeypatch.delattr(run, "fit_space")
    for name, large in (("old", False), ("new", True)):
        assert compare(trial_file, out=tmp_path / name, trials=2, **keys).summary.trials.min() == 2
        identity = json.loads((tmp_path / name / "run.json").read_text())["identity"]
        assert identity["the data of trial"].startswith("spans-") == large


def test_a_large_population_may_be_touched_but_not_changed(tmp_path, monkeypatch, local_ray):
    count_as_large(monkeypatch)
    people, file = trial_frame(300)[["id", "x", "z"]], tmp_path / "people.csv"
    people.to_csv(file, index=False)
    study = Study.create(tmp_path / "study", file, goal="ate", budget=40)
    os.utime(file, (0, 0))
    assert len(study.assign(10)) == 10
    people[::-1].to_csv(file, index=False)
    with pytest.raises(RaydesignError, match="has changed"):
        study.assign(10)
