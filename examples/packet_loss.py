"""
A loop that loses packets
=========================

An inverted pendulum is controlled over a radio link at 10 Hz. Each command is lost with the probability 0.3, and the
motor then gives no torque. So the command is multiplied by a random number with the mean 0.7 and the variance 0.21,
which is noise in B1. Mean-square stability and the level depend on those two moments alone.
"""

# %%
import control
import matplotlib.pyplot as plt
import numpy as np

import stochhinf as sh

pendulum = control.ss([[0, 1], [16, 0]], [[0, 0], [1, 1]], np.eye(2), 0).sample(0.1)
A, B1, B2 = pendulum.A, pendulum.B[:, :1], pendulum.B[:, 1:]


def link(lost):
    """Return the plant when this share of the commands is lost."""
    return sh.StochasticLinearSystem(A, (1 - lost) * B1, B2, D=np.sqrt(lost * (1 - lost)) * B1, dt=0.1)


plant, cost = link(0.3), sh.GameCost(np.diag([1000, 100]), R=0.01)
cost = cost.with_gamma(1.2 * sh.optimal_gamma(plant, cost))
designs = {
    "for the mean gain": sh.ModelBasedPI().solve(sh.StochasticLinearSystem(A, plant.B1, B2, dt=0.1), cost),
    "for the losses": sh.ModelBasedPI().solve(plant, cost),
}
print(sh.compare_gains(plant, cost, designs))

# %%
# Here packets are really dropped. No controller survives losses above the dotted line, one over the pole squared.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
t, rng = 0.1 * np.arange(9), np.random.default_rng(0)
for name, design in designs.items():
    mean, covariance = plant.moments(t, [0.1, 0], K=design)
    (line,) = left.semilogy(t, mean[0] ** 2 + covariance[0, 0], label=f"designed {name}")
    x, squares = np.tile([[0.1], [0]], 200_000), []
    for _ in t:
        squares.append(np.mean(x[0] ** 2))
        x = A @ x - B1 @ design.K @ x * (rng.random(x.shape[1]) > 0.3)
    left.semilogy(t, squares, ".", color=line.get_color())
left.set(xlabel="time [s]", ylabel="E angle² [rad²]", title="Predicted, and over 200,000 runs (dots)")
left.legend(fontsize="small")

limit = np.abs(pendulum.poles()).max() ** -2
shares = np.linspace(0, 0.95 * limit, 30)
right.plot(shares, [sh.optimal_gamma(link(lost), cost) for lost in shares])
right.axvline(limit, color="0.3", linestyle=":")
right.set(xlabel="share of the commands lost", ylabel="γ*", ylim=(0, None), title="The price of a poor link")
if type(figure.canvas).required_interactive_framework:
    plt.show()
else:
    figure.savefig("packet_loss.png")
