"""The ways in: settings, and the choice of a game and of rules. The iteration itself is in `iteration`.

base            what all solvers share, and `Solver.iterate`
model_based     `ModelBasedPI`
model_free      `ModelFreePI`
disturbances    ready-made errors for `RobustPI`
robust          `RobustPI`
study           its sweep over sizes of error
"""
