"""
A DC servo that tracks a step under load
========================================

The motor's torque constant fluctuates, a load pulls on the shaft, and the controller runs at 200 Hz with 2 ms between
a sample and its command. An integrator on the angle leaves no mean error, and the level holds between the samples too.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

import stochhinf as sh


def motor(kt, J=2e-3, b=1e-3, R=2.0, L=1e-3, ke=0.1):
    """Return the matrices for the angle, the speed and the current, in SI units."""
    return [[0, 1, 0], [0, -b / J, kt / J], [0, -ke / L, -R / L]], [0, 0, 1 / L], [0, -1 / J, 0]


names = {"states": ["angle", "speed", "current"], "inputs": ["voltage", "load"]}
plant = sh.StochasticLinearSystem.from_parameters(motor, {"kt": 0.1}, {"kt": 0.004}, **names)
servo = plant.with_integrators(["angle"])
cost = sh.GameCost(np.diag([400, 0, 0, 20_000]), R=1, gamma=60)
design = sh.ModelBasedPI(sample_time=0.005, delay=0.002).solve(servo, cost)
limited = design.controller(limits=12)
plot = design.plot_response(timepts=2, r=1, v=lambda t: 0.2 * (t >= 1), controller=limited, states=["angle"])

# %%
# The controller holds the integrator and the last command. It reads the three states, and the reference.
print(design.check_stabilizability(), design.controller(), sep="\n\n")
runs = plant.simulate(np.linspace(0, 2, 201), K=limited, r=1, v=0.2, paths=2000, seed=0)
error = runs.x[0, :, -1] - 1
print(f"error after 2 s under load: mean {error.mean():.1e} rad, standard deviation {error.std():.1e} rad")
if type(plot.figure.canvas).required_interactive_framework:
    plt.show()
else:
    plot.figure.savefig("servo.png")
