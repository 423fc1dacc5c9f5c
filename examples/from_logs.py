"""
From CSV files to a checked controller
======================================

Two coupled tanks run around an operating point, with a pump whose gain fluctuates, turbulence, and noisy level
sensors. A simulated rig writes its runs as a European spreadsheet would. The design uses only those files.
"""

# %%
# The rig. Everything in this block is unknown to the designer.
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import stochhinf as sh

truth = sh.StochasticLinearSystem([[-0.5, 0.3], [0.3, -0.4]], [0.8, 0], [0, -0.5], D=[0.15, 0])
rng = np.random.default_rng(0)


def write_run(path, samples):
    pump, demand = rng.standard_normal((2, samples // 5)).repeat(5, axis=1)
    x, levels = np.zeros(2), []
    for u, v in zip(pump, demand, strict=True):
        levels.append(x + 0.005 * rng.standard_normal(2))
        for shake, *turbulence in np.sqrt(0.01) * rng.standard_normal((10, 3)):
            drift = truth.A @ x + truth.B1[:, 0] * u + truth.B2[:, 0] * v
            x = x + 0.01 * drift + truth.D[0, :, 0] * u * shake + 0.02 * np.array(turbulence)
    columns = ["Time (s)", "Upper level (cm)", "Lower level (cm)", "Pump (V)", "Demand (l/min)"]
    rows = np.column_stack([0.1 * np.arange(samples), levels, pump, demand]) + np.array([0, 40, 25, 6, 3])
    table = pd.DataFrame(rows, columns=columns).round(4).to_csv(sep=";", decimal=",", index=False)
    path.write_text("Tank rig, step tests\n" + table, encoding="utf-8-sig")


# %%
# Read the folder. Units, letter case and the title row need no options.
with tempfile.TemporaryDirectory() as folder:
    for run in range(12):
        write_run(Path(folder) / f"run{run}.csv", samples=600 + 50 * run)
    data = sh.TrajectoryData.from_file(
        folder, states=["upper level", "lower level"], controls="pump", disturbances="demand"
    )
print(data)

# %%
# Look before trusting: is each input excited, and does a linear model explain the log?
print(data.excitation(), sh.check_fit(data), sep="\n\n")
log_plot = data.plot(runs=2)

# %%
# Design, with every doubt made fatal. The control law is u = u0 - K (x - x0), for the usual demand of 3 l/min.
with warnings.catch_warnings():
    warnings.simplefilter("error", sh.StochHinfWarning)
    solver = sh.ModelFreePI(operating_point=(None, None, 3))
    design = solver.solve(data, sh.GameCost(Q=np.diag([1, 10]), R=1, gamma=3))
print(design, design.check_stabilizability(), sep="\n\n")

# %%
# Only a simulation has a truth to compare with.
print("\nOn the true plant:", repr(design.check_stabilizability(truth)))
print("The true optimum: K =", sh.ModelBasedPI().solve(truth, design.cost).K.round(4))
gain_plot = design.plot_gains()
if type(gain_plot.figure.canvas).required_interactive_framework:
    plt.show()
else:
    log_plot.figure.savefig("from_logs_data.png")
    gain_plot.figure.savefig("from_logs_gains.png")
