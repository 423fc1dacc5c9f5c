"""The least γ of a plant, and the γ that a given gain attains."""

from __future__ import annotations

from typing import Any

from .._common.parallel import Progress
from ..controllers import judged
from ..cost import GameCost
from ..horizon import horizon_of
from ..identified import at_rate
from ..model.timing import as_timing
from ..structure import Structure, as_structure
from ..synthesis.horizon import least_level_over
from ..synthesis.plan import least_level_of
from ..synthesis.problem import Settings
from ..system import Plants, as_plant, problem_of


def optimal_gamma(
    plant: Plants,
    cost: GameCost,
    *,
    structure: Structure | None = None,
    sample_time: float | None = None,
    delay: float | None = None,
) -> float:
    """Return γ*, the infimum of the levels that a controller can attain.

    It lies between a level that is proved attainable and one that is proved not to be, at most 1e-5 (relative) apart.
    For a digital controller it is computed as accurately, and only a level just above it is proved. Over a finite
    horizon it is computed as accurately, as the level below which the Riccati equation escapes.

    For a plant with sensors it is the least level for which a controller was found and proved. If the parameters have
    no noise, that is mostly γ* to 0.1%, and to 1% for a digital controller. With noisy parameters, exact sensors or
    free controls a lower level may exist; a design's report gives a lower bound.

    For a plant with ranges, or a list of plants, it is the least level for which one controller was found for them all:
    a gain, or with sensors one of the plant's order. It is a local optimum. With ranges it includes 0.5% for the proof.
    So it is with losses. For a plant with modes and nothing else, it is γ* for a gain that sees the mode.

    Parameters
    ----------
    plant : StochasticLinearSystem or list of them
        The plant.
    cost : GameCost
        The weights; its own gamma is ignored.
    structure : Structure, optional
        Ask for the least level that is found and proved for a controller of this form. It is a local optimum.
    sample_time, delay : float, optional
        Ask for the best digital controller of a continuous plant, as for `Solver`.

    Returns
    -------
    float
        γ*, which is 0 if no disturbance reaches the cost. Design at a level above it.

    Raises
    ------
    NotStabilizableError
        If no gain stabilises the plant.
    ConvergenceError
        If the cost ignores a mode on the edge of stability, the bracket could not be proved, or no stabilising
        controller of the given form was found.

    Examples
    --------
    >>> round(sh.optimal_gamma(sh.StochasticLinearSystem(-1, 1, 1), sh.GameCost(1, 1)), 6)  # 1 / sqrt(2)
    0.707107
    """
    plant, timing = at_rate(as_plant(plant), as_timing(sample_time, delay))
    with Progress(None, "least level") as bar:
        if getattr(cost, "horizon", None):
            return least_level_over(horizon_of(plant, cost, timing, structure=structure), bar.tick)
        return least_level_of(problem_of(plant, cost, timing, as_structure(structure)), Settings(tick=bar.tick))


def hinf_norm(
    plant: Plants,
    cost: GameCost,
    K: Any = None,
    *,
    sample_time: float | None = None,
    delay: float | None = None,
) -> float:
    """Return the stochastic H∞ norm under u = -K x: the supremum of E ∫ z'z dt / E ∫ v'v dt, to the power 1/2.

    Parameters
    ----------
    plant : StochasticLinearSystem or list of them
        The plant.
    cost : GameCost
        Defines z by z'z = x'Qx + 2x'Nu + u'Ru, or as `GameCost.from_output` has it; its gamma is ignored.
    K : array_like, Solution or control.LTI, optional
        Any controller; by default the loop is open. A gain gives u = -K x; under a delay it may have further columns
        for the commands under way, as `Solution.K` has. A ``StateSpace`` or a ``TransferFunction`` has its sign inside:
        its first inputs are the states, and any others are references. On a plant with sensors both read those in
        place of the states, and their errors count as disturbances. A `Solution` brings its sample time and delay, and
        a system its dt.

        On a plant with integrators, a controller that reads only the sensors or the other states gets each tracked
        output less its reference. Its own integrators then stand for the plant's. If it has none, stability is that
        of the loop without them, and the norm is inf if the cost weights them. Where a controller's integrator
        combines the sensors otherwise than the plant's, the cost is on the controller's.
    sample_time : float, optional
        The controller samples the state of a continuous plant this often, and holds each command as long. The norm
        covers all that happens between the samples. A continuous system is discretised by a zero-order hold.
    delay : float, optional
        Each command acts this much later than its sample; it need not be a whole number of samples.

    Returns
    -------
    float
        The norm, from inside a proved bracket of 1e-5 (relative); inf if the loop is not mean-square stable. A digital
        loop is proved stable, and its norm is computed: as accurately, or up to about 0.1% high at a very flat peak.

        For a list of plants it is the highest of their norms. With ranges it is that of the worst plant that was found,
        and none is more than 1% worse. That is proved, or else a warning says at how many points it was checked.

    Raises
    ------
    ConvergenceError
        If the bracket could not be proved, or it is undecided whether the loop is stable.

    Examples
    --------
    >>> plant, cost = sh.StochasticLinearSystem(-1, 1, 1, C=1), sh.GameCost(1, 1)
    >>> round(sh.hinf_norm(plant, cost), 5), sh.hinf_norm(plant, cost, K=-1)
    (2.0, inf)
    >>> round(sh.hinf_norm(plant, cost, K=2, sample_time=0.1), 3), sh.hinf_norm(plant, cost, K=30, sample_time=0.1)
    (0.915, inf)
    """
    return judged(problem_of(as_plant(plant), cost), K, sample_time, delay).hinf_norm()
