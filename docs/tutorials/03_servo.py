"""
A servo on a microcontroller
============================

A DC motor must follow an angle under a load. Its torque constant fluctuates. The angle, the speed and the current are
measured 200 times a second, and each voltage is applied 2 ms after its sample.
"""

# %%
# The plant, with an integrator
# -----------------------------
# ``with_integrators`` adds the integral of the angle's error as a last state, which needs a weight too. The loop then
# takes a reference, and leaves no mean error.
import tempfile
from pathlib import Path

import numpy as np

import stochhinf as sh


def motor(kt, J=2e-3, b=1e-3, R=2.0, L=1e-3, ke=0.1):
    return [[0, 1, 0], [0, -b / J, kt / J], [0, -ke / L, -R / L]], [0, 0, 1 / L], [0, -1 / J, 0]


names = {"states": ["angle", "speed", "current"], "inputs": ["voltage", "load"]}
plant = sh.StochasticLinearSystem.from_parameters(motor, {"kt": 0.1}, {"kt": 0.004}, **names)
servo = plant.with_integrators(["angle"])
cost = sh.GameCost(np.diag([400, 0, 0, 20_000]), R=1, gamma=45)

# %%
# Is a continuous design good enough?
# -----------------------------------
# Its report says for how long its gain can be held.
continuous = sh.ModelBasedPI().solve(servo, cost)
report = continuous.check_stabilizability()
print(f"level kept up to {report.longest_sample_time} s, stable up to {report.longest_stable_sample_time} s")

# %%
# Design for the real timing
# --------------------------
# ``sample_time`` and ``delay`` go to the solvers, and to everything that judges or simulates a gain. The levels then
# cover the time between the samples. A design brings its timing with it wherever it is passed.
timing = {"sample_time": 0.005, "delay": 0.002}
design = sh.ModelBasedPI(**timing).solve(servo, cost)
print(design.check_stabilizability())
sh.compare_gains(servo, cost, {"continuous": continuous, "digital": design}, **timing).round(2)

# %%
# A step of 1 rad in the reference, and one of 0.2 N m in the load.
design.plot_step(size=[1, 0.2], timepts=1, states=["angle", "speed", "current"])

# %%
# Under a delay the gain also reads the command that is still under way.
design.plot_gains()

# %%
# The supply has its limits
# -------------------------
# A move of 60 rad needs far more than 12 V. If the controller is not told, its integrator winds up. With ``limits`` it
# has anti-windup, and it is the same as before wherever the limits are not reached.
move = {"inputs": "ref_angle", "timepts": 4, "size": 60, "states": ["angle"]}
plot = design.plot_step(**move, limits=12, label="plain")
design.plot_step(**move, controller=design.controller(limits=12), ax=plot.axes, label="anti-windup")

# %%
# The code
# --------
# ``to_c`` writes that controller in single precision, and proves its level again for the rounded coefficients. The
# header says all that the firmware needs.
with tempfile.TemporaryDirectory() as folder:
    header, source = design.to_c(Path(folder) / "servo", limits=12)
    print(header.read_text())

# %%
# Add ``servo.c`` to the build, and call it from the timer's interrupt:
#
# .. code-block:: c
#
#    static servo_state state;              /* servo_reset(&state) once, before the timer starts */
#
#    void every_5_ms(void) {
#        const float y[SERVO_INPUTS] = {angle(), speed(), current(), target()};
#        float u[SERVO_CONTROLS];
#        servo_step(&state, y, u);
#        set_voltage(u[0]);                 /* 2 ms after the sample, as designed */
#    }
