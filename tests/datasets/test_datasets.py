import hashlib
import http.server
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from raydesign import RaydesignError
from raydesign.datasets import registry
from raydesign.datasets.downloads import PublicFile, obtain
from raydesign.datasets.registry import DATASETS
from raydesign.datasets.synthetic import paper_cells
from raydesign.tables import text
from tests.servers import serving

CONTENT = b"a,b\n1,2\n" * 1000
CHECKSUM = "sha256:" + hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, request):
    if "real_data" in request.fixturenames:
        request.getfixturevalue("real_data")
    monkeypatch.delenv("RAYDESIGN_DATA", raising=False)
    monkeypatch.setenv("RAYDESIGN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


class Files(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append(self.path)
        self.send_response(200)
        self.send_header("Content-Length", len(CONTENT))
        self.end_headers()
        self.wfile.write(
            {"/good": CONTENT, "/cut": CONTENT[:99], "/wrong": CONTENT[::-1]}[self.path]
        )


def test_a_download_tries_each_address_and_is_cached():
    with serving(Files) as (url, seen):
        file = PublicFile(("t.csv",), (f"{url}/cut", f"{url}/good"), CHECKSUM)
        assert obtain(file, None).read_bytes() == obtain(file, None).read_bytes() == CONTENT
    assert seen == ["/cut", "/good"]


@pytest.mark.parametrize(
    ("path", "checksum", "message"),
    [("cut", None, "download failed"), ("wrong", CHECKSUM, "wrong checksum")],
)
def test_a_bad_download_leaves_nothing(cache, path, checksum, message):
    with serving(Files) as (url, _), pytest.raises(RaydesignError, match=message):
        obtain(PublicFile(("t.csv",), (f"{url}/{path}",), checksum), None)
    assert not list(cache.iterdir())


def test_a_users_file_in_the_cache_is_kept_when_a_download_takes_its_place(cache, caplog):
    cache.mkdir()
    (cache / "t.csv").write_bytes(b"mine")
    with serving(Files) as (url, _):
        with pytest.raises(RaydesignError, match="there now has the wrong checksum"):
            obtain(PublicFile(("t.csv",), (f"{url}/wrong",), CHECKSUM), None)
        assert [file.read_bytes() for file in cache.iterdir()] == [b"mine"]
        assert obtain(PublicFile(("t.csv",), (f"{url}/good",), CHECKSUM), None).is_file()
    assert (cache / "kept-1-t.csv").read_bytes() == b"mine"
    assert "kept-1-t.csv" in caplog.text


@pytest.mark.parametrize("bad", [b"<html>Please sign in</html>", b"", b"RXHEP\n", b"\0\1", "cut"])
def test_a_bad_copy_of_the_stroke_data_does_not_last(cache, tmp_path, monkeypatch, bad):
    names = ["RXHEP", "RXASP", "DALIVE", *registry._STROKE_FEATURES]
    good = (",".join(names) + "\n" + (",".join("N" * len(names)) + "\n") * 5).encode()
    bad = good[:-80] if bad == "cut" else bad
    served = [bad, good]

    class Flaky(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(served.pop(0))

    monkeypatch.setattr(registry, "_STROKE_SHAPE", (5, len(names)))
    load = DATASETS["stroke"].load
    with serving(Flaky) as (url, _):
        monkeypatch.setitem(
            registry.FILES, "stroke", replace(registry.FILES["stroke"], urls=(url,))
        )
        with pytest.raises(RaydesignError, match="what arrived is not that table"):
            load(None)
        assert not list(cache.iterdir())
        (cache / "IST_corrected.csv").write_bytes(bad)  # As an earlier release left it.
        assert len(load(None)) == len(load(None)) == 5
    (theirs := tmp_path / "ist.csv").write_bytes(good[: -2 * len(names)])
    with pytest.raises(RaydesignError, match="has 4 rows"):
        load(str(tmp_path))
    assert theirs.exists()


def test_a_prepared_file_is_whole_or_made_again(cache):
    def failing():
        yield pa.table({"x": [1]})
        raise RaydesignError("cut short")

    with pytest.raises(RaydesignError, match="cut short"):
        registry._prepared("t", [], failing)
    assert not list(cache.iterdir())
    file = registry._prepared("t", [], lambda: [pa.table({"x": [1]})])
    assert registry._prepared("t", [], failing) == file
    file.write_bytes(file.read_bytes()[:-9])
    registry._prepared("t", [], lambda: [pa.table({"x": [2]})])
    assert pd.read_parquet(file).x.tolist() == [2]


def test_offline_the_message_says_which_file_to_put_where(cache, tmp_path):
    with serving(Files) as (url, _):
        file = PublicFile(("t.csv",), (f"{url}/good",), CHECKSUM)
    with pytest.raises(RaydesignError, match=f"Download {url}/good and save it as {cache}/t.csv"):
        obtain(file, None)
    with pytest.raises(RaydesignError, match=f"{tmp_path} has no t.csv"):
        obtain(file, str(tmp_path))


def test_stroke_is_the_papers(real_data):
    rows = DATASETS["stroke"].load(str(real_data)).to_pandas()
    assert rows.RXASP.value_counts().to_dict() == {"N": 4602, "Y": 4606}
    assert (rows.DALIVE == "Y").groupby(rows.RXASP).mean().round(4).tolist() == [0.5376, 0.5517]


def test_criteo_is_balanced(real_data, tmp_path):
    shutil.copy(real_data / "criteo_10k.csv.gz", tmp_path / "criteo-research-uplift-v2.1.csv.gz")
    rows = pd.read_parquet(DATASETS["criteo-visit"].load(str(tmp_path)))
    assert (rows.treatment == 0).sum() == (
        pd.read_csv(real_data / "criteo_10k.csv.gz").treatment == 0
    ).sum()
    assert rows.treatment.mean() == pytest.approx(0.5, abs=0.03)
    assert "exposure" not in rows


def test_retailhero_reads_the_real_columns(real_data):
    assert (
        pd.read_parquet(DATASETS["retailhero"].load(str(real_data / "x5-format"))).shape[1]
        == 2 + 23
    )


def test_retailhero_counts_a_transaction_once_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", 70)
    (tmp_path / "uplift_train.csv").write_text("client_id,treatment_flg,target\n01,1,1\n02,0,0\n")
    (tmp_path / "clients.csv").write_text(
        "client_id,first_issue_date,first_redeem_date,age,gender\n"
        "01,2019-01-01 10:00:00,2019-06-01 10:00:00,40,F\n02,2019-01-01 10:00:00,,-7,U\n"
    )
    lines = [("01", "a", 1, 100, "s1")] * 5 + [("01", "b", 11, 50, "s2"), ("03", "c", 5, 9, "s1")]
    (tmp_path / "purchases.csv").write_text(
        "client_id,transaction_id,transaction_datetime,purchase_sum,store_id,regular_points_received,"
        "express_points_received,regular_points_spent,express_points_spent,product_quantity,trn_sum_from_red\n"
        + "".join(
            f"{c},{t},2019-02-{day:02} 09:00:00,{total},{store},1,0,0,0,2,\n"
            for c, t, day, total, store in lines
        )
    )
    buyer, idle = pd.read_parquet(DATASETS["retailhero"].load(str(tmp_path))).to_dict("records")
    expected = {
        "purchase_sum": 150,
        "transactions": 2,
        "stores": 2,
        "product_quantity": 12,
        "mean_purchase": 75,
        "days_since_first_purchase": 10,
    }
    assert {name: buyer[name] for name in expected} == expected
    assert idle["transactions"] == 0
    assert np.isnan([idle["age"], buyer["days_since_first_redeem"]]).all()


def test_the_papers_synthetic_rates_are_clipped():
    rows = DATASETS["synthetic-u1"].load(None)
    assert np.max(rows["p1"]) == paper_cells(True)[1].max() == 1
    assert np.mean(rows["x"]) == pytest.approx(0.2 * np.sqrt(2 / np.pi), abs=0.001)
