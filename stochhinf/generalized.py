"""A plant with sensors and its cost, from the generalised plant of python-control's robust design."""

from __future__ import annotations

from typing import Any

import control
from control.exception import ControlDimension

from ._common.validation import as_count
from .cost import GameCost, with_named_outputs
from .system import StochasticLinearSystem


def from_generalized(
    P: Any, nmeas: int, ncon: int, *, C: Any = None, D: Any = None, E: Any = None
) -> tuple[StochasticLinearSystem, GameCost]:
    """Return the plant with sensors, and the cost, of the problem that ``control.hinfsyn`` takes.

    Parameters
    ----------
    P : control.StateSpace
        From the disturbances and then the controls, to the outputs to keep small and then the measurements;
        ``control.augw`` makes one. It may be discrete, and need not meet the rank conditions of ``hinfsyn``.
    nmeas, ncon : int
        The numbers of measurements and of controls.
    C, D, E : array_like or list of them, optional
        The noise in P's drift, in the controls' columns of its B, and in the other columns.

    Returns
    -------
    plant : StochasticLinearSystem
        With P's states. A design's ``controller()`` closes the loop as ``P.lft(controller)`` does.
    cost : GameCost
        With gamma = inf; choose a level above `optimal_gamma`. It keeps the names of P's outputs, which
        `Solution.plot_step` shows.

    Examples
    --------
    >>> P = control.ss(-1, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    >>> round(sh.optimal_gamma(*sh.from_generalized(P, 1, 1)), 3)  # sqrt(3) - 1
    0.732
    """
    if not isinstance(P, control.StateSpace):
        raise TypeError(f"P must be a control.StateSpace; it is a {type(P).__name__}. Convert it with control.ss.")
    q, m = as_count("nmeas", nmeas), as_count("ncon", ncon)
    if q >= P.noutputs or m > P.ninputs:
        raise ControlDimension(
            f"P must have outputs to keep small before its {q} measurements, and {m} controls as its last inputs; it "
            f"has {P.noutputs} outputs and {P.ninputs} inputs."
        )
    u, y = list(range(P.ninputs - m, P.ninputs)), list(range(P.noutputs - q, P.noutputs))
    z, v = slice(y[0]), slice(u[0])
    Dv, sees_v = (P.D[rows, v] if P.D[rows, v].any() else None for rows in (z, y))
    plant = StochasticLinearSystem.from_statespace(P, u, C=C, D=D, E=E)
    plant = plant.with_sensors(P.C[y], Du=P.D[y][:, u], Dv=sees_v, names=[P.output_labels[i] for i in y])
    return plant, with_named_outputs(GameCost.from_output(P.C[z], P.D[z][:, u], Dv=Dv), P.output_labels[z])
