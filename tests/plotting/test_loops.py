"""The figure of the loop, and the marks on a step response."""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import stochhinf as sh

import oracles
from problems import ranged

Plant, ROUGH = sh.StochasticLinearSystem, sh.GameCost(1, 1)
A, B = [[0, 1], [2, -1]], [0, 1]
SERVO = Plant(A, B, B, states=["angle", "rate"], inputs=["$u_", "v"]).with_integrators(["angle"])


def legend(panel):
    return [text.get_text() for text in panel.get_legend().get_texts()]


def labelled(artists, start):
    return next(artist for artist in artists if artist.get_label().startswith(start))


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.05, "delay": 0.02}])
def test_the_curves_are_the_open_loop_and_the_marks_are_its_margins(timing):
    design = sh.ModelBasedPI(**timing).solve(SERVO.with_sensors(["angle"], noise=0.01), ROUGH)
    plot, row = design.plot_loop("$u_"), design.margins().iloc[0]
    (magnitude, nyquist), (phase, closed) = plot.axes
    omega = magnitude.lines[0].get_xdata()
    L = design.open_loop().frequency_response(omega[:-1]).complex
    np.testing.assert_allclose(magnitude.lines[0].get_ydata()[:-1], 20 * np.log10(np.abs(L)), atol=1e-5)
    np.testing.assert_allclose(np.exp(1j * np.radians(phase.lines[0].get_ydata()[:-1])), L / np.abs(L), atol=1e-6)
    np.testing.assert_allclose(nyquist.lines[0].get_xydata()[:-1] @ [1, 1j], L, 1e-6)
    np.testing.assert_allclose(closed.lines[0].get_ydata()[:-1], -20 * np.log10(np.abs(1 + L)), atol=1e-5)
    for panel, name in (magnitude, "gain_margin"), (phase, "phase_margin"):
        x, y = labelled(panel.lines, name.replace("_", " ")).get_data()
        assert (x[0], abs(y[1] - y[0])) == pytest.approx((row[f"{name}_frequency"], row[name]), rel=1e-5)
    (disk,) = (patch for patch in nyquist.patches if hasattr(patch, "radius"))
    assert np.abs(L - disk.center[0]).min() == pytest.approx(disk.radius, rel=1e-5)
    plot.figure.canvas.draw()


def test_a_range_is_marked_at_its_worst_member():
    plant = ranged(lambda b: (1, b, 1), b=(0.6, 1.4))
    plot = sh.ModelBasedPI().solve(plant.at(), sh.GameCost(0, 1)).plot_loop(plant=plant)
    assert labelled(plot.axes[0, 0].lines, "gain margin").get_ydata()[1] == pytest.approx(20 * np.log10(1.2))
    assert len(plot.lines[0, 0]) > 10


def test_overlays_unstable_loops_and_loops_without_margins_are_drawn():
    design = sh.ModelBasedPI().solve(Plant(-1, 1), ROUGH)
    plot = design.plot_loop(label="ours")
    assert "ours: gain margin infinite" in legend(plot.axes[0, 0])
    design.plot_loop(controller=5, ax=plot.axes, label="stiff")
    assert any(text.startswith("stiff: phase margin 101.5 deg") for text in legend(plot.axes[1, 0]))
    assert "UNSTABLE" in design.plot_loop(controller=-2).figure.get_suptitle()
    assert any("UNSTABLE" in text for text in legend(design.plot_loop(controller=-2, ax=plot.axes).axes[0, 0]))
    design.plot_loop(controller=0).figure.canvas.draw()
    for arguments, error in ({"ax": plt.subplots()[1]}, ValueError), ({"at": "v"}, ValueError), ({"at": 0}, TypeError):
        with pytest.raises(error, match=r"^a[xt] "):
            design.plot_loop(**arguments)


@pytest.mark.parametrize("size", [2.0, -0.5])
def test_a_step_is_marked_with_the_figures_of_a_simulation(size):
    design = sh.ModelBasedPI().solve(SERVO, sh.GameCost(np.diag([1, 0, 400]), 1))
    settling, overshoot, _ = oracles.simulated_step(control.ss(A, B, np.eye(2), 0), design.controller(), 10)
    panel, other = design.plot_step(size=size).axes[0]
    assert labelled(panel.collections, "settles").get_segments()[0][0, 0] == pytest.approx(settling, rel=1e-3)
    assert labelled(panel.collections, "overshoot").get_offsets()[0, 1] == pytest.approx(size * (1 + overshoot), 1e-4)
    assert other.get_legend() is None
    assert f"in {settling:.2f}"[:-1] in design.plot_step(0, states=["rate"]).axes[0, 0].get_title()


def test_under_limits_the_marks_are_those_of_the_limited_response():
    design = sh.ModelBasedPI().solve(Plant(-1, 1).with_integrators([1]), sh.GameCost(np.diag([1, 400]), 1))
    plot = design.plot_step(timepts=20, limits=1.2)
    t, y = plot.lines[0, 0][0].get_data()
    marked = labelled(plot.axes[0, 0].collections, "settles").get_segments()[0][0, 0]
    assert marked == pytest.approx(t[np.abs(y - 1) > 0.05][-1], abs=t[1]) and marked > 3
    passing = t[np.abs(y - 1) < 0.05][0] + 0.1
    for times, limit in (5, 0.5), (passing, 1.2):
        assert "not seen to settle" in legend(design.plot_step(timepts=times, limits=limit).axes[0, 0])


def test_a_controller_without_the_integrator_has_a_step_too():
    plot = sh.ModelBasedPI().solve(SERVO, ROUGH).plot_step(0, controller=[8, 3])
    assert (
        plot.lines[0, 0][0].get_ydata()[-1] == pytest.approx(8 / 6, rel=0.01)
        and "not seen" in legend(plot.axes[0, 0])[0]
    )


def test_the_nyquist_curve_does_not_cut_across_a_resonator():
    design = sh.ModelBasedPI().solve(Plant(-1, 1).with_integrators([1], frequencies=[0, 3.3]), ROUGH)
    points = design.plot_loop(omega=np.linspace(3, 4, 40)).axes[0, 1].lines[0].get_xydata() @ [1, 1j]
    assert np.isnan(points).sum() == 1 and np.nanmax(np.abs(np.angle(points[1:] * points[:-1].conj()))) < 1


def test_specifications_are_drawn_for_the_step_that_is_shown():
    design = sh.Solution.load(Path(__file__).parents[1] / "fixtures" / "specs_v11.npz")
    for size, height in (None, 2), (1, 1):
        output, _, command = design.plot_step(0, size=size).axes[:, 0]
        assert labelled(output.collections, "specifications").get_segments()[0][1].tolist() == [1, 0.95 * height]
        assert labelled(command.collections, "max_input").get_segments()[1][0, 1] == 3.5 * height
