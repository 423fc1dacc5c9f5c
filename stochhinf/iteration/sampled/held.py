"""The discrete game that a sampled loop becomes if the disturbance is held over each sample too.

A held disturbance is weaker than a free one, and the weights here leave out the noise. So no design rests on this game.
It gives first guesses, it tells whether the loop can be stabilised at all, and it has the blocks for v on which the
nested iteration works.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._common.validation import Array
from ...linalg.basics import BreakdownError, diagonal_blocks, identity, norm, symmetric
from ...linalg.discretization import SampleStep, exact, in_turn, integrated_weight
from ..hamiltonian import Hamiltonian
from ..model import Coupling, DiscreteGame, ModelGame
from .flow import Phase
from .interval import Interval

# Up to this many signals the noise of a step is kept whole. Above, the strongest factors are, and that is less noise.
_FEW_SIGNALS, _ACCURACY, _ROUGH_ACCURACY, _MOST_FACTORS = 12, 1e-9, 1e-5, 24
# A late command costs nothing in the sample that computes it, but R must be definite. It gets this share of its cost.
_ADVANCE = 1e-6
_ROUND_OFF = 1e-14  # Of how far a signal moves the state in a step.


def held_game(interval: Interval, R: Array, inverse_gamma: float, rough: bool = False) -> DiscreteGame:
    """Return the game on (ξ, u, v), whose cost is that of a whole sample; R is the plant's.

    A `rough` one is quick to build: it has the exact mean, and each noise as if it all struck in the middle of a phase.
    """
    (n, size), h, p = interval.leave.shape, interval.timing.sample_time, interval.phases[0].game.B2.shape[1]
    step, W = None, np.zeros((size + p, size + p))
    for phase in interval.phases:
        part, weight = _step(phase, rough)
        W += weight if step is None else step.mean.T @ weight @ step.mean
        step = part if step is None else in_turn(step, part, _ACCURACY)
    assert step is not None
    enter, k = diagonal_blocks(interval.enter, identity(p)), n + len(R)
    F, G = (interval.leave @ X[..., :size, :] @ enter for X in (step.mean, step.factors))
    W = symmetric(enter.T @ W @ enter)
    if not math.isfinite(norm(F) + norm(G) + norm(W)):
        raise BreakdownError("the plant overflows within one sample")
    weights = W[:n, :n], W[:n, n:k], W[n:k, n:k] + _ADVANCE * h * R, inverse_gamma / math.sqrt(h)
    coupling = Coupling(G[:, :, k:], W[k:, :n], W[k:, n:k], W[k:, k:])
    return DiscreteGame.of(ModelGame(*weights, F[:, :n], F[:, n:k], F[:, k:], G[:, :, :n], G[:, :, n:k], coupling))


def _step(phase: Phase, rough: bool) -> tuple[SampleStep, Array]:
    """Return the step of (y, v) over a phase, and its weight. Commands that only wait are left out of the work."""
    drift, noises, W = phase.game.stacked()
    F, G = np.zeros(W.shape), np.zeros((len(noises), *W.shape))
    F[: len(drift)], G[:, : len(drift)] = drift, noises
    linked = (F != 0) | G.any(axis=0) | (W != 0)
    used = np.flatnonzero(linked.any(axis=0) | linked.any(axis=1) | (np.arange(len(F)) == 0))
    rows, few = used[:, None], len(used) <= _FEW_SIGNALS
    accuracy, most = (_ACCURACY, None) if few else (_ROUGH_ACCURACY, _MOST_FACTORS)
    if rough:
        half = exact(F[rows, used], G[:0, rows, used], phase.length / 2).mean
        small = SampleStep(half @ half, math.sqrt(phase.length) * half @ G[:, rows, used] @ half, 1)
    else:
        small = exact(F[rows, used], G[:, rows, used], phase.length, accuracy=accuracy, most_factors=most)
    mean, factors, weight = np.eye(len(F)), np.zeros((len(small.factors), *F.shape)), np.zeros(F.shape)
    mean[rows, used], factors[:, rows, used] = small.mean, small.factors
    weight[rows, used] = integrated_weight(F[rows, used], W[rows, used], phase.length)
    # Sampling in step with an oscillation hides it from the controls, and round-off must not seem to show it.
    reach = np.abs(mean[F.any(axis=1)]).max(axis=0, initial=0)
    reach += np.abs(F).max(axis=0) / max(phase.rate, 1 / phase.length)
    mean[(np.abs(mean) < _ROUND_OFF * reach) & F.any(axis=1, keepdims=True)] = 0
    return SampleStep(mean, factors, 1), weight


def matched(held: DiscreteGame, R: Array, P: Array, M: Hamiltonian, h: float) -> DiscreteGame:
    """Correct the weights so that P and its gain solve the held game too; M is that of the sampled loop at P."""
    rough, Lu, advance = held.hamiltonian(P), M.policies()[0], _ADVANCE * h * R
    assert rough.vu is not None
    vx, vu = (np.linalg.solve(rough.penalty, X) for X in (rough.vx, rough.vu))
    Q = held.Q + h * M.xx - rough.xx - rough.vx.T @ vx + Lu.T @ advance @ Lu
    N = held.N + (h * M.ux - rough.ux - rough.vu.T @ vx - advance @ Lu).T
    return replace(held, Q=symmetric(Q), N=N, R=symmetric(held.R + h * M.uu - rough.uu - rough.vu.T @ vu + advance))
