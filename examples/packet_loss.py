"""
A loop that loses packets in bursts
===================================

An inverted pendulum is controlled over a radio link at 50 Hz. A fifth of the commands are lost, and the motor then
gives no torque. A design for independent losses passes every check. But radio links fade, and lose five or six packets
in a row. At the same rate of loss, that design is then unstable in mean square.
"""

# %%
import control
import matplotlib.pyplot as plt
import numpy as np

import stochhinf as sh

names = {"states": ["angle", "rate"], "inputs": ["torque", "gust"]}
model = control.ss([[0, 1], [20, 0]], [[0, 0], [2, 1]], np.eye(2), 0, **names).sample(0.02)
pendulum = sh.StochasticLinearSystem(model.A, model.B[:, 0], model.B[:, 1], dt=0.02, **names)
cost = sh.GameCost.from_weights({"angle": 1, "torque": 1})
links = {"independent losses": pendulum.with_losses(0.2), "bursts": pendulum.with_losses(0.2, burst=5.5)}
designs = {name: sh.ModelBasedPI().solve(plant, cost) for name, plant in links.items()}
print(sh.compare_gains(links["bursts"], cost, designs))

# %%
# The report on the design for bursts says how many losses it stands.
print(designs["bursts"].check_stabilizability())

# %%
# On the left are runs through the same bursts. Most look well under either design: an unstable mean square is made of
# the rare runs that a long burst throws far out. On the right is the rate of loss that each design stands.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
t, lengths = 0.02 * np.arange(76), np.linspace(2, 7, 21)
for name, design in designs.items():
    angle = links["bursts"].simulate(t, [0.1, 0], K=design, paths=20_000, seed=0).x[0]
    (line,) = left.semilogy(t, np.mean(angle**2, axis=0), label=f"designed for {name}: mean")
    left.semilogy(t, np.median(angle**2, axis=0), ":", color=line.get_color(), label="and median")
    reports = [design.check_stabilizability(pendulum.with_losses(0.01, burst=burst)) for burst in lengths]
    right.plot(lengths, [report.highest_loss["controls"] for report in reports], label=f"designed for {name}")
left.set(xlabel="time [s]", ylabel="angle² [rad²]", title="20,000 runs in bursts of 5.5")
left.legend(fontsize="small")
right.plot(5.5, 0.2, "k+", markersize=10, label="this link")
right.set(xlabel="mean length of a burst", ylabel="share of the commands lost", title="Stable below each curve")
right.legend(fontsize="small")
if type(figure.canvas).required_interactive_framework:
    plt.show()
else:
    figure.savefig("packet_loss.png")
