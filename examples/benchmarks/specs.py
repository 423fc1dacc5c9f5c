"""What the margins add to a report, and what a design from specifications costs beside a plain one."""

from functools import partial

import control
import numpy as np

import stochhinf as sh

from timing import SECOND, fastest, seconds

TIMING = {"sample_time": 0.004, "delay": 0.006}
SPECS = sh.Specs(gain_margin=10, phase_margin=50, step=0.3, settling_time=0.75, overshoot=0.05, max_input=0.3)
ROUGH = sh.GameCost(1, 1)
ONCE = 1e-9  # A budget of time in which nothing is repeated.


def roll(J, kt, lag=0.03):
    """Return a drone's roll axis: its angle, its rate and the torque of its motors."""
    return [[0, 1, 0], [0, 0, kt / J], [0, 0, -1 / lag]], [0, 0, 1 / lag], [0, 0.05 / J, 0]


def drone():
    """Return it with an inertia that is known to 30%, a noisy thrust, an integrator and two sensors."""
    nominal, ranges = {"J": 0.01, "kt": 1}, {"J": (0.007, 0.013)}
    plant = sh.StochasticLinearSystem.from_parameters(roll, nominal, {"kt": 0.014}, ranges=ranges)
    return plant.with_integrators([1, 0, 0]).with_sensors(np.eye(2, 3), noise=[0.005, 0.02])


def designs():
    """Yield a name and a design for each kind of report."""
    rng = np.random.default_rng(0)
    yield "two masses, state feedback", sh.ModelBasedPI().solve(*SECOND)
    for n, m, q in (4, 2, 2), (20, 3, 0), (40, 2, 6), (100, 10, 0):
        A, B1, B2 = rng.standard_normal((n, n)) / n**0.5, *rng.standard_normal((2, n, m))
        plant = sh.StochasticLinearSystem(A - 0.7 * np.eye(n), B1, B2, 0.1 * A)
        plant = plant.with_sensors(rng.standard_normal((q, n)), noise=0.1) if q else plant
        yield f"{n} states, {m} controls, {q} sensors", sh.ModelBasedPI().minimize(plant, ROUGH, slack=0.3)
    yield "the drone, nominal", sh.ModelBasedPI(**TIMING).solve(drone().at(), ROUGH)
    yield "the drone, with its range", sh.ModelBasedPI(**TIMING).solve(drone(), ROUGH)
    u = rng.standard_normal(500).repeat(3)
    y = control.forced_response(control.tf(0.1, np.poly([0.9, 0.7, 0]), 0.1), U=u).outputs
    data = sh.TrajectoryData(0.1 * np.arange(1500), y + 0.1 * rng.standard_normal(1500), u)
    yield "learned, with 200 resamples", sh.ModelFreePI(order="auto", B2="controls").solve(data, ROUGH)


def run():
    """Print the time of each report and of its margins, and then those of the drone's designs."""
    print("design, checks, printed report, its margins, added to the printed report, added to the checks")
    for name, design in designs():
        reports, margins = [], []
        checks = fastest(lambda design=design, reports=reports: reports.append(design.check_stabilizability()))
        printing = np.inf
        # A report computes its margins when they are first asked for, and keeps them.
        for report in reports[:5]:
            margins.append(seconds(partial(repr, report), ONCE))
            printing = min(printing, seconds(partial(str, report), ONCE))
        rest, own = checks + printing, min(margins)
        print(f"{name}, {checks:.3g} s, {rest + own:.3g} s, {own:.2g} s, {own / rest:.0%}, {own / checks:.0%}")
    time = fastest(lambda: sh.ModelBasedPI(**TIMING, specs=SPECS, progress=False).solve(drone(), ROUGH))
    plain = [
        fastest(lambda plant=plant: sh.ModelBasedPI(**TIMING).solve(plant, ROUGH)) for plant in (drone(), drone().at())
    ]
    print(f"the drone from its specifications: {time:.1f} s")
    print(f"over its plain design: {time / plain[0]:.1f} with the range, and {time / plain[1]:.0f} without")
