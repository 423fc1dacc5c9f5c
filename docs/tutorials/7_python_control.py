"""
Working with python-control
===========================

The sign of the gain is that of ``control.lqr`` and MATLAB's ``lqr``: **u = -K x**. The paper's Lu is -K, and
MATLAB's ``hinffi`` has the paper's sign.

.. list-table::
   :header-rows: 1

   * - stochhinf
     - python-control, without noise
     - MATLAB, without noise
   * - ``StochasticLinearSystem(A, B1, B2, C, D)``
     - ``ss(A, B, ...)``
     - ``ss(A, B, ...)``
   * - ``ModelBasedPI().solve(plant, GameCost(Q, R))``
     - ``lqr(A, B1, Q, R)``
     - ``lqr(A, B1, Q, R)``
   * - The same for a plant with ``dt``
     - ``dlqr(A, B1, Q, R)``
     - ``dlqr(A, B1, Q, R)``
   * - The same with ``sample_time=h``
     - none
     - ``lqrd(A, B1, Q, R, h)``
   * - The first with ``GameCost(Q, R, gamma)``
     - ``care`` with the weight diag(R, -γ²I)
     - ``icare`` likewise, or ``hinffi``
   * - ``solve`` for ``plant.with_sensors(...)``
     - ``lqr`` with ``lqe``, or ``hinfsyn``
     - ``lqg``, or ``hinfsyn``
   * - ``optimal_gamma(plant, cost)``
     - none for state feedback
     - the level from ``hinffi``
   * - ``hinf_norm(plant, cost, K)``
     - ``system_norm(loop, "inf")``
     - ``hinfnorm(loop)``
   * - ``glyap(A, C, W)``
     - ``lyap(A.T, W)``
     - ``lyap(A', W)``
   * - ``plant.is_stabilizable()``
     - the rank of ``ctrb``
     - the rank of ``ctrb``
   * - ``plant.decay_rate(K)``
     - -2 times the largest real part of ``poles``
     - likewise, from ``pole``
   * - ``plant.simulate(t, x0, u=u)``
     - ``forced_response(sys, t, u, x0)``
     - ``lsim(sys, u, t, x0)``
"""

# %%
# In
# --
# Name the inputs that are controls; the others are disturbances. The keywords C and D are the noise. The system's own
# output matrices are not used.
import control
import numpy as np

import stochhinf as sh

states = ["angle", "rate"]
pendulum = control.ss(
    [[0, 1], [2, 0]], [[0, 0], [1, 1]], np.eye(2), 0, states=states, outputs=states, inputs=["torque", "gust"]
)
plant = sh.StochasticLinearSystem.from_statespace(pendulum, controls=["torque"], C=[[0, 0], [0.8, 0]])
design = sh.ModelBasedPI().solve(plant, sh.GameCost(1, 1, gamma=2))

# %%
# Out
# ---
# ``controller()`` has the minus sign inside it and the plant's labels, so it connects by name. ``design.K`` goes where
# an LQR gain would.
by_name = control.interconnect([pendulum, design.controller()], inplist=["gust"], outlist=["angle"])
_, by_gain = control.create_statefbk_iosystem(pendulum[:, "torque"], design.K)
print(by_name.poles(), by_gain.poles(), design.closed_loop().poles(), sep="\n")

# %%
# ``closed_loop()`` is the mean dynamics from the disturbance to the cost's output. It has no noise, so its peak lies
# below the stochastic norm.
print(f"stochastic norm: {sh.hinf_norm(plant, design.cost, design.K):.3f}")
control.singular_values_plot(design.closed_loop(), title="The mean loop, from the gust to z")

# %%
# Trajectories go both ways, by ``to_response`` and ``from_response``. To learn from the ``forced_response`` of a
# continuous-time system, give ``interpolated=True``: python-control does not hold its inputs between samples.
data = plant.simulate(np.linspace(0, 5, 251), [1, 0], K=design.K, paths=3, seed=0)
data.to_response().plot(overlay_traces=True, legend_loc=False)
