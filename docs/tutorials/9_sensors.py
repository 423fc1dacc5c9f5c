"""
Only some states are measured
=============================

With noisy parameters, a Kalman filter around a state feedback can fail. Give the plant its sensors, and the gain and
the observer are designed together.
"""

# %%
# Sensors
# -------
# A pendulum has an encoder on its angle, and an actuator whose gain fluctuates. The sensor's error is one more
# disturbance, and ``noise`` is its size on the scale on which v has the size 1.
import warnings

import control

import stochhinf as sh

pendulum = sh.StochasticLinearSystem([[0, 1], [2, 0]], [0, 1], [0, 1], D=[0, 0.5], states=["angle", "rate"])
plant, cost = pendulum.with_sensors(["angle"], noise=0.05), sh.GameCost(1, 1)
cost = cost.with_gamma(1.1 * sh.optimal_gamma(plant, cost))
sh.compare_gains(plant, cost).round(2)

# %%
# What is known
# -------------
# The level of a design is proved. Whether a better controller exists is open between that level and the lower bound.
design = sh.ModelBasedPI().solve(plant, cost)
print(design.check_stabilizability(), design.controller(), sep="\n\n")
design.plot_response([0.1, 0])

# %%
# Mixed sensitivity, and fewer states
# -----------------------------------
# `~stochhinf.from_generalized` takes what ``control.hinfsyn`` takes: here the weighted error and control of a lag. The
# gain of its actuator fluctuates too. ``reduced`` tunes a smaller controller, and proves it for the same level.
s = control.tf("s")
G, weight = control.ss(1 / ((s + 1) * (0.1 * s + 1))), control.ss((s / 2 + 1) / (s + 0.01))
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # augw calls a function that python-control has deprecated.
    P = control.augw(G, weight, control.ss([], [], [], 0.2))
plant, cost = sh.from_generalized(P, 1, 1, D=0.1 * P.B[:, 1:])
design = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.1 * sh.optimal_gamma(plant, cost)))
sh.compare_gains(plant, cost, {"3 states": design, "2 states": design.reduced(2)}).round(3)
