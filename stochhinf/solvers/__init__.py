"""The ways in: settings, and the choice of a game and of rules. The iteration itself is in `synthesis`.

base            what all solvers share, with `Solver.iterate` and `Solver.minimize`
identification  `identify`, and the options of learning
model_based     `ModelBasedPI`, for Sun and Jia's Algorithm 1
model_free      `ModelFreePI`, for Algorithm 2
robust          `RobustPI`, for Algorithm 3
study           the result of its sweep over sizes of error
"""
