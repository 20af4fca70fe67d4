"""Every experiment, at a tiny size."""

import re
import sys

import pytest

from raydesign import run_sweep
from raydesign.sweep.spec import parse_spec, read_toml
from tests.builders import TRIAL, trial_frame
from tests.processes import ROOT, run

EXPERIMENTS = ROOT / "experiments"
SPECS = sorted([*EXPERIMENTS.glob("paper/*.toml"), *EXPERIMENTS.glob("auto/*.toml")])


@pytest.mark.parametrize(
    "spec",
    [*SPECS, *(s for f in ("arms", "untuned") for s in sorted(EXPERIMENTS.glob(f"{f}/*.toml")))],
    ids=lambda path: path.stem,
)
def test_its_spec_and_data_sets_are_valid(spec, monkeypatch):
    for name in ("RAYDESIGN_DATA", "RAYDESIGN_POPULATIONS"):
        monkeypatch.setenv(name, "somewhere")
    assert parse_spec(read_toml(spec), spec.parent).title


@pytest.mark.slow
@pytest.mark.parametrize("spec", SPECS, ids=lambda path: path.stem)
def test_its_sweep_runs(spec, trial_file, tmp_path, local_ray):
    dataset = {"path": str(trial_file), **TRIAL}
    results = run_sweep(spec, out=tmp_path, datasets=[dataset], sizes=[100], trials=2)
    assert results.failures.empty
    assert set(results.table.design) == set(read_toml(spec)["designs"])
    assert (tmp_path / "report.html").read_text().count("<img") >= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "options"),
    [
        ("intuition", []),
        ("synthetic_performance", ["--trials=3"]),
        ("time_against_population", ["--trials=1"]),
    ],
)
def test_its_script_draws_its_figure(script, options, tmp_path):
    run(
        sys.executable,
        EXPERIMENTS / "paper" / f"{script}.py",
        "--out",
        tmp_path,
        "--sizes=600,900",
        *options,
    )
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_helper_scripts_run(real_data, tmp_path):
    run(
        sys.executable,
        EXPERIMENTS / "make_populations.py",
        tmp_path,
        "--rows=5000",
        "--criteo-like",
        real_data / "criteo_like.parquet",
    )
    assert len(list(tmp_path.glob("*.parquet"))) == 6
    figures = run(
        sys.executable, EXPERIMENTS / "auto/figures.py", ROOT / "tests/fixtures/results-format-1"
    ).stdout
    assert "auto + auto against rct + auto" in figures
    assert "ahead in 80% ± 20 of 5 trials" in figures
    assert "picks of auto and rct are 0.04 apart" in figures


@pytest.mark.slow
def test_the_experiments_with_several_arms_run(tmp_path, monkeypatch, local_ray):
    folder = EXPERIMENTS / "arms"
    run(sys.executable, folder / "make_populations.py", tmp_path, "--rows=3000")
    monkeypatch.setenv("RAYDESIGN_POPULATIONS", str(tmp_path))
    results = run_sweep(folder / "coverage.toml", out=tmp_path / "out", sizes=[300], trials=2)
    assert results.failures.empty
    assert results.coverage.coverage.notna().sum() == 6
    assert run(sys.executable, folder / "winner.py", "--trials=2").stdout.count("corrected") == 6


@pytest.mark.slow
def test_the_untuned_benchmark_ranks_its_rivals_and_draws(tmp_path, monkeypatch, local_ray):
    monkeypatch.syspath_prepend(EXPERIMENTS / "untuned")
    from figure import draw
    from standings import headline, standings

    keys = {"designs": ["rct", "auto"], "rct_learners": ["risk"], "sizes": [300], "trials": 20}
    dataset = {"path": str(tmp_path / "t.csv"), "features": ["x", "z"], **TRIAL}
    frame = trial_frame()
    frame.assign(y=1 * (frame.t == (frame.z > 0))).to_csv(tmp_path / "t.csv", index=False)
    run_sweep(
        {"goals": "auq", "learners": "auto", "datasets": [dataset], **keys}, out=tmp_path / "o"
    )
    table = standings([tmp_path / "o"]).assign(part="synthetic")
    assert headline(table).loc["mean rank of rct + auto"].item() == 1
    assert len(draw(table).axes) == 2


def test_the_experiment_on_free_controls_has_a_spec_for_each_half(monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS / "costs")
    monkeypatch.setenv("RAYDESIGN_DATA", "somewhere")
    from ranking import ENOUGH_CONTROLS, spec_of

    for half, names in ENOUGH_CONTROLS.items():
        assert [each.name for each in parse_spec(spec_of(half, "plain")).datasets] == names


@pytest.mark.slow
def test_the_experiments_on_a_proxy_run(real_data, tmp_path):
    few = ["--worlds=3", "--kinds", "right", "noise", "--workers=1"]
    printed = run(sys.executable, EXPERIMENTS / "proxy/synthetic.py", *few).stdout
    assert re.search(r"noise +3 +0% .* \+0.000 ± 0.000", printed)
    real = [EXPERIMENTS / "proxy/real.py", "jobcorps", tmp_path, "--trials=2"]
    assert "proxy_disagrees" in run(sys.executable, *real).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "options", "column"),
    [
        ("replays", ["--only=trials/oregon", "--trials=4"], "shuffled: used"),
        ("best_arm", ["margin", "--only=star", "--trials=10"], "least favourable"),
        ("best_arm", ["budget", "--only=voting5", "--trials=10"], "saving"),
        ("best_arm", ["upworthy", "--every=500"], "saving"),
        ("asos", [], "kept"),
    ],
)
def test_the_experiments_on_stopping_run(script, options, column, real_data):
    assert column in run(sys.executable, EXPERIMENTS / f"stopping/{script}.py", *options).stdout


@pytest.mark.slow
def test_the_experiments_on_levers_run(real_data, tmp_path):
    folder, few = EXPERIMENTS / "levers", ["--only=effort, all arms", "--replays=8"]
    together = [sys.executable, folder / "together.py", *few, "--out", tmp_path]
    assert "Medians" in run(*together).stdout
    assert "clustered" in run(sys.executable, folder / "false_savings.py", "--pasts=2").stdout
