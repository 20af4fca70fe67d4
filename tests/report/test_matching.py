import math

import numpy as np
import pytest

from raydesign.report.matching import paired_curves, saving_at, verdict
from raydesign.report.summary import with_error

SIZES = np.array([1000.0, 3000, 10_000])


def curves(factor, noise=0.01, seed=0, sizes=SIZES, is_error=False):
    """A method that is worth `factor` times its units, and the RCT."""
    rng = np.random.default_rng(seed)
    worth = (lambda n: 1e3 / n) if is_error else np.log
    values = [worth(n) + noise * rng.normal(size=(60, len(n))) for n in (factor * sizes, SIZES)]
    return paired_curves(values, [sizes, SIZES], is_error)


@pytest.mark.parametrize("is_error", [False, True])
def test_a_known_saving_is_recovered(is_error):
    assert saving_at(*curves(2.5, 1e-4, is_error=is_error), 1).estimate == pytest.approx(
        2.5, rel=0.01
    )


def test_the_sentence_names_both_sizes():
    assert (
        verdict(*curves(4, 1e-5))
        == "matches an RCT of 10,000 with 2,500 units: 4.0× (95% interval 4.0 to 4.0)"
    )


def test_larger_rcts_put_a_figure_on_a_single_size():
    assert verdict(*curves(4, 1e-5, sizes=SIZES[:1])).startswith(
        "matches an RCT of 4,000 with 1,000 units: 4.0×"
    )


def test_nothing_is_extrapolated():
    assert (
        verdict(*curves(50)) == "matches an RCT of 10,000 with fewer than 1,000 units: over 10.0×"
    )
    beyond = saving_at(*curves(50), 1)
    assert (beyond.estimate, beyond.text()) == (math.inf, "over 3.3×")
    assert "other sizes would show" in verdict(*curves(2, sizes=SIZES[2:]))


@pytest.mark.parametrize(("shift", "text"), [(1, "better"), (0, "no clear gap"), (-1, "worse")])
def test_a_single_size_says_only_which_is_ahead(shift, text):
    method = shift + np.tile([[-0.5], [0.5]], (30, 1))
    pair = paired_curves([method, np.zeros((60, 1))], [SIZES[:1]] * 2, False)
    assert saving_at(*pair, 0).text() == text


def test_a_design_that_falls_just_short_of_the_size_counts_as_the_same_size():
    assert "the same 10,000 units" in verdict(*curves(2, sizes=np.array([9954.0])))


def test_no_saving_is_said_plainly():
    assert (
        verdict(*curves(0.5)) == "is no better than an RCT on this data, and worse at 10,000 units"
    )
    assert verdict(*curves(0.5, sizes=SIZES[:1])).endswith("worse at 1,000 units")
    claims = sum("no better" not in verdict(*curves(1, 0.5, seed)) for seed in range(30))
    assert claims <= 5


def test_the_interval_covers():
    intervals = [saving_at(*curves(2, 0.5, seed), 1) for seed in range(60)]
    assert sum(each.low <= 2 <= each.high for each in intervals) >= 52
    assert all(each.high < 3 for each in intervals)


def test_means_are_shown_to_the_precision_of_their_error():
    assert with_error(0.0041234, 0.00027) == "0.00412 ± 0.00027"
    assert with_error(1.234e-5, 4.4e-7) == "(1.234 ± 0.044)e-5"
    assert with_error(12345.6, 321) == "12,346 ± 321"
