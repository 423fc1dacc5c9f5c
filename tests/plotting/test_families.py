import numpy as np
import pytest
from matplotlib.text import Text

import stochhinf as sh

from problems import ranged

COST = sh.GameCost(1, 1)
PLANT = ranged(lambda a, b: (a, 1, b), a=(-2, 0), b=(1, 2))


@pytest.fixture(scope="module")
def design():
    return sh.ModelBasedPI().solve(PLANT.at(), COST)


def test_the_band_holds_the_steps_of_the_extreme_members(design):
    K, panel = design.K.item(), design.plot_step(0, 30, plant=PLANT).axes[0, 0]
    (band,) = (own.get_paths()[0].vertices for own in panel.collections if own.get_gid() == "family")
    last = band[band[:, 0] == band[:, 0].max(), 1]
    assert (last.min(), last.max()) == pytest.approx((1 / (K + 2), 2 / K), rel=1e-3)


def test_unstable_members_are_counted_and_marked(design):
    plant = ranged(lambda a: (a, 1, 1), a=(-1, 1))
    figure = design.plot_step(plant=plant).figure
    assert any("5 more are UNSTABLE" in text.get_text() for text in figure.findobj(Text))
    (crosses,) = (line for line in design.plot_ranges(plant=plant).axes[0, 0].lines if line.get_label() == "unstable")
    assert crosses.get_xdata().min() == pytest.approx(design.K.item(), abs=0.05)


def test_each_curve_is_the_norm_through_the_worst_case(design):
    K, (first, second) = (
        design.K.item(),
        (panel.lines[0].get_data() for panel in design.plot_ranges(plant=PLANT).axes.flat),
    )
    np.testing.assert_allclose(first[1], 2 * np.hypot(1, K) / (K - first[0]), rtol=1e-6)
    np.testing.assert_allclose(second[1], second[0] * np.hypot(1, K) / K, rtol=1e-6)


def test_a_list_has_a_point_for_each_plant_and_a_single_plant_is_refused(design):
    levels = design.plot_ranges(plant=[PLANT.at(b=1), PLANT.at(b=2)]).axes[0, 0].lines[0].get_ydata()
    assert levels[1] == pytest.approx(2 * levels[0])
    with pytest.raises(ValueError, match="needs a plant with ranges"):
        design.plot_ranges()
