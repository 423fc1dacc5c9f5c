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
import control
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
# A step of 1 rad in the reference, and one of 0.2 N m in the load, with a supply of ±12 V. The limit is simulated, and
# not designed for.
design.plot_step(size=[1, 0.2], timepts=1, limits=12, states=["angle", "speed", "current"])

# %%
# Under a delay the gain also reads the command that is still under way.
design.plot_gains()

# %%
# The code
# --------
# ``controller()`` is all that has to run, with its minus sign and its memory. Print its sizes and matrices as C:
controller = design.controller()
print(f"// y: {controller.input_labels}\n// u: {controller.output_labels}\n// z: {controller.state_labels}")
print(f"enum {{ NY = {controller.ninputs}, NU = {controller.noutputs}, NZ = {controller.nstates} }};")
for name, shape in ("A", "[NZ][NZ]"), ("B", "[NZ][NY]"), ("C", "[NU][NZ]"), ("D", "[NU][NY]"):
    rows = ", ".join("{" + ", ".join(f"{x:.9g}" for x in row) + "}" for row in getattr(controller, name))
    print(f"static const float {name}{shape} = {{{rows}}};")

# %%
# These lines run any digital controller of this package that has states. Call them at each sample, and apply u after
# the delay that you designed for. A controller without states is just u = D y.
#
# .. code-block:: c
#
#    void control_step(const float y[NY], float u[NU]) {
#        static float z[NZ];                               // the memory, zero at the start
#        float next[NZ] = {0};
#        for (int i = 0; i < NU; i++) {                    // u = C z + D y
#            u[i] = 0;
#            for (int j = 0; j < NZ; j++) u[i] += C[i][j] * z[j];
#            for (int j = 0; j < NY; j++) u[i] += D[i][j] * y[j];
#        }
#        for (int i = 0; i < NZ; i++) {                    // z becomes A z + B y
#            for (int j = 0; j < NZ; j++) next[i] += A[i][j] * z[j];
#            for (int j = 0; j < NY; j++) next[i] += B[i][j] * y[j];
#        }
#        for (int i = 0; i < NZ; i++) z[i] = next[i];
#    }
#
# The proof was for double precision. Check the matrices as the processor will hold them, by their level:
single = control.ss(*(np.float32(X) for X in control.ssdata(controller)), dt=controller.dt)
of_angle = sh.GameCost(np.diag([400, 0, 0]), R=1)  # The integrator is now in the controller, and not in the plant.
sh.compare_gains(plant, of_angle, {"double": controller, "single": single}, delay=0.002).round(4)
