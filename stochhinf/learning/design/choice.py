"""The choice of a controller: as bold as the resamples allow.

A log tells much about a loop that keeps near its own policy, and little about one that departs from it. So the cost
gets the further term λ E|ε|², where ε is the innovation that the controls would have under that policy. By Ljung's
formula for the variance of a long ARX model (IEEE Trans. Autom. Control 30, 1985), that term is in proportion to the
error which the loop must expect of the model. For a log of the whole state the term is λ u'Ru.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...errors import ConvergenceError, StochHinfError
from ...linalg.basics import with_zeros
from ...model.plant import Plant
from ...synthesis.output_feedback.model import Model
from ...synthesis.problem import Design, Problem, Settings
from ..estimate import Estimate
from ..resamples import Models, Plants
from .trials import Trials

# The weights λ, relative to the cost at λ = 0. With the last, the controller all but repeats the log's own policy.
REGULARISATION_WEIGHTS = (0.1, 0.3, 1, 3, 10, 30, 100, 1e3, 1e4, 1e5)
TRIED = slice(1, 61)  # The replicates on which controllers are compared.
_SPREAD = 1.5  # They are taken so many times as far from the estimate, so that the choice does not just fit them.
_SAFETY_LOST = 0.02  # Controllers whose shares of those trials differ by less are as safe as each other.


def choose(trials: Trials, design_for: Callable[[Problem], Design]) -> tuple[Design, float, Problem]:
    """Return the boldest design that is about as safe as any, its λ, and the problem for which it was made."""
    estimate, problem = trials.estimate, trials.problem
    made_for = regularised(problem, estimate, 0.0)
    boldest = _proved(problem, made_for, design_for(made_for))
    found, unit = [(_safety(trials, boldest), boldest, 0.0, made_for)], 1.0
    if isinstance(estimate.resamples, Models):
        unit = trials.loops(boldest).cost()
    for weight in REGULARISATION_WEIGHTS:
        if found[-1][0] >= 1 - _SAFETY_LOST or boldest.unmet:
            break
        made_for = regularised(problem, estimate, weight * unit)
        try:
            design = _proved(problem, made_for, design_for(made_for))
        except StochHinfError:
            break
        if design.unmet:
            break
        found.append((_safety(trials, design), design, weight, made_for))
    enough = max(safety for safety, *_ in found) - _SAFETY_LOST
    return next(choice[1:] for choice in found if choice[0] >= enough)


def _safety(trials: Trials, design: Design) -> float:
    """Return the share of the trials that are stable, less what the rivals lack.

    A design that meets specifications on the resamples has the caution that the user asked for, so they are not spread.
    """
    stable = trials.stable(design, trials.resamples.part(TRIED, 1.0 if trials.problem.specs else _SPREAD))
    return float(stable.mean() - sum(trials.shortfalls(design).values()))


def _proved(problem: Problem, made_for: Problem, design: Design) -> Design:
    """Return a design as one for the user's problem. A state feedback attains γ there too, since its cost is lower."""
    if design.controller is None or made_for is problem:
        return design
    proved = Model(problem).proved(design.controller, math.inf if design.unmet else problem.gamma, Settings())
    if proved is None:
        raise ConvergenceError(
            f"the controller could not be proved on the plant that the log shows, which has {len(problem.plant.F)} "
            "states. Raise gamma a little, or give a lower order."
        )
    return proved._replace(route=design.route, tuned=design.tuned, unmet=design.unmet)


def regularised(problem: Problem, estimate: Estimate, weight: float) -> Problem:
    """Return the problem with the further term in its cost."""
    plant = problem.plant
    if isinstance(estimate.resamples, Plants):
        return problem._replace(plant=plant.reweighted(plant.Q, plant.N, (1 + weight) * plant.R)) if weight else problem
    plant = _pushed(plant, estimate)
    return problem._replace(plant=_with_policy(plant, estimate, weight) if weight else plant)


def _pushed(plant: Plant, estimate: Estimate) -> Plant:
    """Add small disturbances on the controls. A log without any would call for no feedback at all."""
    m, first, names = plant.controls, plant.u.stop, plant.names
    names = names._replace(disturbances=names.fresh([f"push[{i}]" for i in range(m)]) + names.disturbances)
    plant = plant.mapped(lambda X: with_zeros(X, first, m), names=names)
    plant.B2[:, :m] = plant.B1 * estimate.push
    return plant


def _with_policy(plant: Plant, estimate: Estimate, weight: float) -> Plant:
    """Add the states that hold what the past adds to ε, before the integrators, and the weight on ε."""
    (_, m, k), n, size = estimate.policy.shape, plant.physical, len(plant.F)
    past = estimate.policy[1:].reshape(-1, k)
    plant = plant.with_states(plant.names.fresh([f"policy[{i}]" for i in range(len(past))]))
    s = np.eye(len(plant.W))
    y = plant.measurement if len(plant.Cy) == k - m else s[: k - m]  # The user may have given it other sensors.
    logged, held = np.vstack([y, s[plant.u]]), s[size : len(plant.F)]
    plant.F[size:] = np.eye(len(past), k=m) @ held + past @ logged
    innovation = estimate.policy[0] @ logged + np.eye(m, len(past)) @ held
    return plant._replace(W=plant.W + weight * innovation.T @ innovation).only(np.r_[:n, size : len(plant.F), n:size])
