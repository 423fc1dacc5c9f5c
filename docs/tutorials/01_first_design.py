r"""
A first design
==============

A payload of 2 kg is balanced on a pole of 0.5 m by a torque at its foot. The floor shakes up and down, which makes the
effective gravity fluctuate, and gusts push the payload. With the angle :math:`\varphi`, the torque :math:`u` and the
gust's force :math:`v`,

.. math:: m l^2 \ddot\varphi = m g l \varphi + u + l v .
"""

# %%
# The plant
# ---------
# Write A, B1 (for the controls) and B2 (for the disturbances) as a function of the parameters. Then give an
# *intensity* for each parameter that fluctuates: one with the standard deviation σ and a short correlation time τ has
# the intensity σ √(2τ). Here g has σ = 5 m/s² and τ = 0.02 s.
import numpy as np

import stochhinf as sh


def pole(g, m=2.0, length=0.5):
    return [[0, 1], [g / length, 0]], [0, 1 / (m * length**2)], [0, 1 / (m * length)]


plant = sh.StochasticLinearSystem.from_parameters(
    pole, nominal={"g": 9.81}, intensity={"g": 1.0}, states=["angle", "rate"], inputs=["torque", "gust"]
)
print(plant)

# %%
# C is the noise in A, and not an output matrix; D is the noise in B1. If you have the matrices, give them to
# `~stochhinf.StochasticLinearSystem` directly.
#
# The design
# ----------
# The weights are those of LQR. A good start is one over the square of what is acceptable: here 0.1 rad, 1 rad/s and
# 5 N m. The level γ bounds the gain from the gust to the cost. Choose it a little above the least one, γ*.
cost = sh.GameCost(Q=np.diag([1 / 0.1**2, 1 / 1**2]), R=1 / 5**2)
least = sh.optimal_gamma(plant, cost)
design = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.3 * least))
print(f"gamma* = {least:.4f}", design, sep="\n")

# %%
# The control is u = -K x, as with ``control.lqr``.
#
# The checks
# ----------
# The report's first line says that the mean of \|x\|² decays. Its second says that no gust can put more than γ² times
# its own energy into the cost x'Qx + u'Ru. The report is true in an ``if`` when every check holds.
print(design.check_stabilizability())

# %%
# From a tilt of 0.1 rad:
design.plot_response([0.1, 0])

# %%
# And under a steady gust of 2 N:
design.plot_step("gust", size=2)

# %%
# When there is no design
# -----------------------
# A level that no controller attains is refused, and the error gives the way out. :doc:`/errors` lists them all.
try:
    sh.ModelBasedPI().solve(plant, cost.with_gamma(0.05))
except sh.InfeasibleGammaError as refusal:
    print(refusal)
