import pytest
from matplotlib.figure import Figure

from raydesign.report.plots import _references


@pytest.mark.parametrize("upright", [False, True])
def test_a_distant_reference_is_named_and_leaves_the_scale_alone(upright):
    axes = Figure().subplots()
    axes.plot([0.07, 0.08], [0.07, 0.08])
    _references(axes, {"always treat": 0.06, "never treat": 0.0}, upright)
    assert axes.get_legend_handles_labels()[1] == ["always treat", "never treat: 0, off the scale"]
    assert 0.05 < (axes.get_xlim() if upright else axes.get_ylim())[0] < 0.06
