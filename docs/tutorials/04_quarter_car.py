"""
A quarter car with two sensors
==============================

An active suspension has an actuator beside a damper whose damping fluctuates. The controller runs at 200 Hz, and reads
only the suspension's travel and the body's acceleration. With noisy parameters, a Kalman filter around a state feedback
can fail, so the gain and the observer are designed together.
"""

# %%
# The car
# -------
# The body has 300 kg and the wheel 40 kg. The disturbance is the vertical speed of the road, in m/s. The 1000 N s/m are
# the mean damping in Itô's sense. A damper that fluctuates smoothly has less on average than its nominal value;
# :doc:`/theory/game` has the correction.
import numpy as np

import stochhinf as sh


def car(c, body=300.0, wheel=40.0, k=16e3, tyre=180e3):
    A = [
        [0, 1, 0, -1],
        [-k / body, -c / body, 0, c / body],
        [0, 0, 0, 1],
        [k / wheel, c / wheel, -tyre / wheel, -c / wheel],
    ]
    return A, [0, 1 / body, 0, -1 / wheel], [0, 0, -1, 0]


names = {"states": ["travel", "body speed", "tyre deflection", "wheel speed"], "inputs": ["force", "road"]}
model = sh.StochasticLinearSystem.from_parameters(car, {"c": 1000}, {"c": 100}, **names)

# %%
# The sensors
# -----------
# A sensor is a row that reads the states, or just the name of a state. The body's acceleration is the slope of its
# speed, so its rows are those of A and B1.
#
# Each sensor's error is one more disturbance. ``noise`` is its size on the scale on which v has the size 1: divide the
# error that you expect by the disturbance that you expect. Here that is 0.2 mm and 0.05 m/s², over 0.1 m/s.
travel, acceleration, push = [1, 0, 0, 0], model.A[1], model.B1[1, 0]
plant = model.with_sensors([travel, acceleration], Du=[0, push], noise=[0.002, 0.5], names=["stroke", "acceleration"])

# %%
# The design
# ----------
# The output z counts 1 m/s² of the body, 3 cm of travel, 1 cm of the tyre and 1000 N alike.
Cz = [acceleration, [1 / 0.03, 0, 0, 0], [0, 0, 1 / 0.01, 0], [0, 0, 0, 0]]
cost = sh.GameCost.from_output(Cz, Dz=[push, 0, 0, 1 / 1000])
least = sh.optimal_gamma(plant, cost, sample_time=0.005)
design = sh.ModelBasedPI(sample_time=0.005).solve(plant, cost.with_gamma(1.1 * least))
print(design.check_stabilizability())

# %%
# The level is proved. Whether a better controller exists is open between that level and the lower bound.
#
# How it rides
# ------------
# The car meets a bump 5 cm high that takes 0.25 s. A controller of zeros is the passive car.
t = np.linspace(0, 2, 401)
road = np.where(t < 0.25, 0.05 * np.pi / 0.25 * np.sin(2 * np.pi * t / 0.25), 0)
shown = {"timepts": t, "v": road, "states": ["acceleration", "travel", "tyre deflection"], "paths": 0}
plot = design.plot_response(**shown, label="active")
design.plot_response(**shown, controller=[0, 0], ax=plot.axes, label="passive")

# %%
design.plot_singular_values()

# %%
# What to build
# -------------
# The controller holds the observer, and the last force, which the accelerometer feels. :doc:`03_servo` has the code
# that runs it. Where fewer states are wanted, ``reduced`` tunes a smaller controller, and proves that too.
print(design.controller().input_labels, design.controller().state_labels)
small = design.reduced(2, gamma=1.2 * least)
sh.compare_gains(plant, cost, {"passive": None, "full order": design, "2 states": small}).round(2)
