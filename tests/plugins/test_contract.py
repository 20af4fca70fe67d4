"""The contract test passes what keeps a protocol, and names what does not."""

import pytest

from raydesign import RaydesignError, check_plugin

MINE, FAULTY = "tests.plugins.mine", "tests.plugins.faulty"


@pytest.mark.parametrize(
    ("name", "kind", "last"),
    [
        (f"{MINE}:Greedy(floor=0.05)", "design", "Passed: it logs the probabilities"),
        ("raydesign.designs.randomised:Rct", "design", "Passed: it logs the probabilities"),
        (f"{FAULTY}:Silent", "design", "Note: it logs no probability"),
        (f"{MINE}:Greedy(floor=0)", "design", "Note: it logs no probability"),
        (f"{MINE}:Noisiest", "objective", "Note: it logs no probability"),
        (f"{MINE}:TopHalf", "goal", "Passed: it guides thompson"),
        ("raydesign.learners.means:Difference", "learner", "Passed: it gives 95% intervals"),
        ("sklearn.linear_model:Ridge(alpha=2)", "learner", "Note: it gives no interval"),
        (f"{MINE}:treated", "metric", "Passed: it gives one finite number"),
        (f"{MINE}:World", "generator", "Passed: it draws outcomes around its true means"),
    ],
)
def test_a_sound_plug_in_passes(name, kind, last):
    lines = check_plugin(name)
    assert lines[0] == f"The {kind} {name}"
    assert lines[-1].startswith(last)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ClaimsAnRct", "probabilities do not match its draws"),
        ("WrongPropensity", "by propensity, in arm 0 come to 1.2"),
        ("SkipsACell", "seldom or never draws in arm 0 come to 0.00"),
        ("OneCoin", "draws units in clusters"),
        ("Overdraws", "took more from cell"),
        ("Unseeded", "one seed gave two samples"),
        ("Remembers", "as a reopened study would"),
        ("Meddles", "changed history.statistics"),
        ("NotNested", "is not nested"),
        ("Overconfident", "of 100 RCTs' intervals held"),
        ("CountsPending", "Failed: it leaves out pending outcomes"),
        ("Backwards", "Set is_error"),
        ("per_row", "must give one number"),
        ("swapped_truth", "arm 1 do not have the means p1"),
    ],
)
def test_each_fault_is_named(name, message):
    with pytest.raises(RaydesignError, match=message):
        check_plugin(f"{FAULTY}:{name}")
