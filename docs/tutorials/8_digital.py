"""
The controller runs on a computer
=================================

A gain that attains its level when it acts continuously need not do so when it is sampled, held and late.
"""

# %%
# How slowly can it run?
# ----------------------
# The report of a continuous design says for how long its gain can be held.
import matplotlib.pyplot as plt
import numpy as np

import stochhinf as sh

spring = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [-1, 1, 0, 0], [1, -1, 0, 0]])
plant = sh.StochasticLinearSystem(
    np.eye(4, k=2) + 1.25 * spring, [0, 0, 0, 1], [0, 0, 1, 0], C=0.25 * spring, D=[0, 0, 0, 0.2]
)
cost = sh.GameCost(np.diag([1, 1, 0, 0]), 1, gamma=2)
continuous = sh.ModelBasedPI().solve(plant, cost)
report = continuous.check_stabilizability()
print(f"level kept up to {report.longest_sample_time} s, stable up to {report.longest_stable_sample_time} s")

# %%
# Design for the rate
# -------------------
# ``sample_time`` and ``delay`` go to the solvers, and to everything that judges or simulates a gain. The levels cover
# the time between the samples.
times = [0.02, 0.1, 0.2, 0.25, 0.3, 0.45, 0.6]
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(times, [sh.hinf_norm(plant, cost, continuous, sample_time=h) for h in times], "o-", label="that gain, held")
ax.plot(times, [sh.optimal_gamma(plant, cost, sample_time=h) for h in times], "s-", label="the best for each rate")
ax.set(xlabel="sample time [s]", ylabel="level", ylim=(1.9, 2.8))
ax.legend()

# %%
# Under a delay, the controller remembers the commands that are still under way. They are the last columns of ``K``, and
# the states of ``controller()``. A design brings its timing with it, wherever it is passed as a gain.
digital = sh.ModelBasedPI(sample_time=0.25, delay=0.3).solve(plant, cost.with_gamma(2.8))
print(digital.controller())
sh.compare_gains(plant, cost, {"continuous": continuous, "digital": digital}, sample_time=0.25, delay=0.3).round(3)

# %%
# A plant that is discrete itself
# -------------------------------
# Give it ``dt``, or start from a discrete ``StateSpace``. Its cost is a sum over the steps, and nothing is said of the
# time between them. The examples have a loop that loses packets, and a servo with an integrator.
stock = sh.StochasticLinearSystem(1.05, 1, -1, C=0.1, dt=True)
sh.ModelBasedPI().solve(stock, sh.GameCost(1, 1, gamma=2))
