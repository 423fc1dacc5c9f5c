"""
Lost packets: a discrete plant
==============================

A ball is balanced on a beam, and a camera sends the commands over a radio link at 20 Hz. One packet in four is lost,
and the beam's motor then gets no command for that step.
"""

# %%
# Losses are noise in B1
# ----------------------
# The command is multiplied by 1 with the probability p, and otherwise by 0. That factor has the mean p and the variance
# p (1 - p). In a discrete plant each noise has the variance 1, so the mean goes into B1 and the standard deviation into
# D. Mean-square stability and the level depend on those two moments alone, if the losses are independent.
import control
import matplotlib.pyplot as plt
import numpy as np

import stochhinf as sh

# The ball's position and speed, and the beam's angle. The inputs are the beam's rate, and a push on the ball in m/s².
A, B = [[0, 1, 0], [0, 0, 5 / 7 * 9.81], [0, 0, 0]], [[0, 0], [0, 1], [1, 0]]
beam = control.ss(A, B, np.eye(3), 0).sample(0.05)
motor, push = beam.B[:, 0], beam.B[:, 1]


def link(p):
    names = {"states": ["position", "speed", "angle"], "inputs": ["rate", "push"]}
    return sh.StochasticLinearSystem(beam.A, p * motor, push, D=np.sqrt(p * (1 - p)) * motor, dt=0.05, **names)


# %%
# The design
# ----------
# The cost of a discrete plant is a sum over its steps, and nothing is said of the time between them. The weights allow
# 1 cm and 3 rad/s.
plant, cost = link(0.75), sh.GameCost(np.diag([1 / 0.01**2, 0, 0]), R=1 / 3**2)
cost = cost.with_gamma(1.2 * sh.optimal_gamma(plant, cost))
design = sh.ModelBasedPI().solve(plant, cost)
print(design.check_stabilizability())
design.plot_response([0.05, 0, 0])

# %%
# The first two rows here are designed for the mean gain, as if nothing fluctuated:
sh.compare_gains(plant, cost).round(2)

# %%
# How poor may the link get?
# --------------------------
# A design can be judged on any other plant. Where its curve ends, its loop is no longer stable.
shares = np.linspace(1, 0.4, 25)
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(1 - shares, [sh.hinf_norm(link(p), cost, design) for p in shares], "o-", label="this design")
ax.plot(1 - shares, [sh.optimal_gamma(link(p), cost) for p in shares], label="the best for each link")
ax.set(xlabel="share of the packets lost", ylabel="level", ylim=(0, 3 * cost.gamma))
ax.legend()

# %%
# :doc:`/generated/examples/packet_loss` checks such a design against packets that are really dropped.
