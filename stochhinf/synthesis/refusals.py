"""The wording of every refusal of a game, and the search for the mode that the cost does not see."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._common.display import listing
from .._common.types import EPS, TINY, Array
from ..errors import ConvergenceError, InfeasibleGammaError, NotStabilizableError
from ..games.game import Game
from ..games.model_game import ModelGame
from ..linalg.basics import norm
from ..linalg.coordinates import downstream, links, stages
from ..linalg.precision import MAX_EXTENDED_STATES
from ..linalg.stability import stage_decay_rate
from .growth import Growth
from .policy_iteration import Iterate
from .quotients import ROUND_OFF, growth_rates

_NAMED_SHARE = 0.2  # The states that are named have this share of the largest participation.
_MOST_NAMED = 4  # More would not be read.
_NEAR_AXIS = 1e-5  # Relative to the drift. Round-off moves a triple pole on the axis about so far.
_MAX_SUSPECTS = 20  # Each costs O(n³).


class UnseenModeError(ConvergenceError):
    """The cost, and not the numerics or the data, is why there is no stabilising solution."""


def states_of(participation: Array, labels: Sequence[str]) -> str:
    """Name the states that take the largest part in a mode. Those of a plant that jumps recur in each of its modes."""
    if labels and len(participation) > len(labels):
        participation = participation.reshape(-1, len(labels)).sum(axis=0)
    order = np.argsort(-participation, kind="stable")
    chosen = sorted(i for i in order[:_MOST_NAMED] if participation[i] >= _NAMED_SHARE * participation.max())
    return listing([labels[i] if labels else f"x[{i}]" for i in chosen or [0]])


def not_stabilizable(growth: Growth, labels: Sequence[str], discrete: bool) -> NotStabilizableError:
    """Refuse a plant, given the certificate."""
    what = "has a mode that does not decay"
    if growth.rate:
        unit = 10.0 ** (math.floor(math.log10(growth.rate)) - 3)
        rate = math.floor(growth.rate / unit) * unit
        speed = f"by {100 * rate:.4g}% or more in each step" if discrete else f"at the rate {rate:.4g} or faster"
        what = f"grows {speed}"
    states = states_of(growth.participation, labels)
    cause = f"The controls do not reach the mode in {states}, or only through round-off. Add or move an actuator."
    if growth.reached:
        cause = (
            f"In {states} the noise (C, and D through the control itself) undoes what the controls achieve. Lower the "
            "noise, or add or move an actuator."
        )
    if len(growth.participation) > len(labels) > 0:
        cause = (
            f"In {states} the jumps and any noise undo what the controls achieve, though those see the mode. Shorten "
            "the stay in the modes in which the controls are weak, lower the noise, or add or move an actuator."
        )
    return NotStabilizableError(
        f"no state feedback makes the plant mean-square stable: under any gain E|x|² {what}. {cause}"
    )


def infeasible(gamma: float, least: float, participation: Array, labels: Sequence[str]) -> InfeasibleGammaError:
    """Refuse a level below the least one."""
    return InfeasibleGammaError(
        f"no controller attains gamma = {gamma:.7g}; the least attainable level is {least:.7g}, set by a mode in "
        f"{states_of(participation, labels)}. Choose a gamma above it, or lower the weights.",
        least,
    )


def method_failed(method: str, reason: Exception, history: Sequence[Iterate]) -> ConvergenceError:
    """Blame the method, where another has found the solution."""
    return ConvergenceError(
        f"method={method!r} failed, although the problem has a solution: {reason}. Use method='auto', or raise "
        "max_iter.",
        history,
    )


def undecided(
    game: Game, reason: Exception, known: str, labels: Sequence[str], history: Sequence[Iterate] = ()
) -> ConvergenceError:
    """Say what is `known`, where neither a result nor a refusal could be proved."""
    advice = "For a design, move gamma away from its least value, or raise max_iter if it is small."
    if game.is_lifted:
        advice += (
            " Or sample faster, if the plant grows or turns a great deal within the sample time and the delay; and "
            "more slowly, if it hardly moves."
        )
    elif len(game.Q) > MAX_EXTENDED_STATES:
        advice += f" Or reduce the model: up to {MAX_EXTENDED_STATES} states, more digits are used."
    if game.has_matrices:
        discrete = bool(game.mean().dt)
        poles, vectors = np.linalg.eig(game.mean().A)
        slowest, edge = np.abs(growth_rates(poles, discrete)).argmin(), "unit circle" if discrete else "axis"
        states = states_of(np.abs(vectors[:, slowest] / game.balancing().T) ** 2, labels)
        advice = f"The pole nearest to the {edge}, {poles[slowest]:.3g}, is in {states}. {advice}"
    return ConvergenceError(f"the problem is too ill-conditioned to be decided: {reason}. {known} {advice}", history)


def check_modes_are_seen(game: ModelGame, labels: Sequence[str], history: Sequence[Iterate]) -> None:
    """Refuse a cost that, up to round-off, ignores a mode on the edge of stability."""
    free = game.under_gain(game.cheapest_gain())
    terms = np.abs(game.Q) + np.abs(game.Q - free.Q)
    participation = _unseen_stage(free, terms)
    if participation is None:
        participation = _unseen_pole(free, terms)
    if participation is not None:
        raise UnseenModeError(
            f"the Riccati equation has no stabilising solution: the cost does not see a mode in "
            f"{states_of(participation, labels)} that lies on the edge of stability, so ever weaker gains cost ever "
            "less, and their limit does not stabilise. Give that mode a weight in Q, however small.",
            history,
        )


def _unseen_stage(free: ModelGame, terms: Array) -> Array | None:
    """Look among the states from which no chain of links leads to a weight."""
    weighted = free.Q.diagonal() > ROUND_OFF * terms.diagonal()
    unseen = np.flatnonzero(~downstream(links(free.A, free.C).T, weighted))
    for states, A, C in stages(free.A[unseen][:, unseen], free.C[:, unseen][:, :, unseen]) if unseen.size else ():
        if abs(stage_decay_rate(A, C, free.discrete)) <= ROUND_OFF * (norm(A) + norm(C) ** 2):
            return np.isin(np.arange(len(free.A)), unseen[states]).astype(float)
    return None


def _unseen_pole(free: ModelGame, terms: Array) -> Array | None:
    """Look for a vector that the drift and each noise only scale, that neither grows nor decays, and has no weight."""
    A, C, eye = free.mean().A, free.mean().C, np.eye(len(free.A))
    poles, vectors = np.linalg.eig(A)
    factors = np.einsum("ik,jil,lk->kj", vectors.conj(), C, vectors)
    noise = (np.abs(factors) ** 2).sum(axis=1)
    edges = 1j * poles.imag - noise / 2
    if free.discrete:
        edges = np.where(noise <= 1, np.exp(1j * np.angle(poles)) * np.sqrt(np.abs(1 - noise)), np.inf)
    size = norm(A) or 1.0
    for k in np.argsort(np.abs(poles - edges))[:_MAX_SUSPECTS]:
        if abs(poles[k] - edges[k]) > _NEAR_AXIS * size:
            break
        stack = np.vstack([(A - edges[k] * eye) / size, free.Q / (norm(terms) + TINY)])
        for w in vectors[:, k], np.linalg.svd(stack, full_matrices=False)[2][-1].conj():
            size_of_w = np.abs(w) + EPS
            steady = np.abs(A @ w - edges[k] * w).max() <= ROUND_OFF * (np.abs(A) @ size_of_w).max()
            scaled = np.abs(C @ w - factors[k][:, None] * w).max(initial=0) <= ROUND_OFF * norm(C)
            unseen = abs(w.conj() @ free.Q @ w) <= ROUND_OFF * (size_of_w @ terms @ size_of_w + EPS * norm(terms))
            if steady and scaled and unseen:
                return np.abs(w) ** 2
    return None
