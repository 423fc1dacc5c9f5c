"""The discrete game that a sampled loop becomes if the disturbance is held over each sample too.

A held disturbance is weaker than a free one, and the weights here leave out some noise. So no proof rests on this game.
It gives first guesses, it tells whether the loop can be stabilised at all, and it has the blocks for v on which the
nested iteration and the search for an observer work.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._common.types import Array
from ...linalg.basics import BreakdownError, diagonal_blocks, identity, norm, symmetric, transposed, with_zeros
from ...linalg.coordinates import balancing
from ...linalg.discretization import SampleStep, exact, in_turn, integrated_weight
from ...model.plant import Plant
from ..hamiltonian import Hamiltonian
from ..model_game import ModelGame
from .interval import Interval
from .phase import Phase

_FEW_SIGNALS = 12  # Up to this many signals, the noise of a step is kept whole,
_ACCURACY = 1e-9  # which is to this accuracy.
_ROUGH_ACCURACY = 1e-5  # Above, it is kept to this one,
_MOST_FACTORS = 24  # in at most so many of its strongest factors. That is less noise.
_CUT_ACCURACY = 1e-6  # Of the noise in a sample that is cut. To hold v over each cut changes the level by far more.
# A late command costs nothing in the sample that computes it, but R must be definite. It gets this share of its cost.
_ADVANCE = 1e-6
_ROUND_OFF = 1e-14  # Of how far a signal moves the state in a step.


def held_plant(interval: Interval, R: Array | float = 0.0, rough: bool = False, cuts: int = 1) -> Plant:
    """Return the discrete plant on (ξ, u, v), whose cost is that of a whole sample; R is the continuous plant's.

    A `rough` one is quick to build: it has the exact mean, and each noise as if it all struck in the middle of a phase.
    With more `cuts`, v is a separate disturbance in each of about so many parts of the sample.
    """
    (n, size), h = interval.leave.shape, interval.timing.sample_time
    accuracy = _ACCURACY if cuts == 1 else _CUT_ACCURACY
    parts = [_step(phase, rough, accuracy) for phase in interval.phases] if cuts == 1 else _cut(interval, cuts)
    step, W = parts[0]
    for part, weight in parts[1:]:
        moved = np.concatenate([step.mean[None], step.factors])
        W, step = W + (transposed(moved) @ weight @ moved).sum(axis=0), in_turn(step, part, accuracy)
        if cuts > 1:
            step = replace(step, factors=step.factors[:_MOST_FACTORS])
    p = len(W) - size
    enter, k = diagonal_blocks(interval.enter, identity(p)), interval.enter.shape[1]
    F, G = (interval.leave @ X[..., :size, :] @ enter for X in (step.mean, step.factors))
    moved = np.concatenate([step.mean[None], step.factors])[:, :size] @ enter
    G, W = np.concatenate([G, *(noise @ moved for noise in interval.noises)]), symmetric(enter.T @ W @ enter)
    if not math.isfinite(norm(F) + norm(G) + norm(W)):
        raise BreakdownError("the plant overflows within one sample")
    W[n:k, n:k] += _ADVANCE * h * R
    return Plant(F, G, W, k - n, h)


def _cut(interval: Interval, cuts: int) -> list[tuple[SampleStep, Array]]:
    """Return the steps of y and all the disturbances. Each of those is scaled to weigh as if it lasted the sample."""
    size, h, p = len(interval.enter), interval.timing.sample_time, interval.phases[0].game.B2.shape[1]
    counts = [math.ceil(cuts * phase.length / h) for phase in interval.phases]
    parts: list[tuple[SampleStep, Array]] = []
    for phase, count in zip(interval.phases, counts, strict=True):
        step, weight = _step(Phase(phase.game, phase.length / count), False, _CUT_ACCURACY)
        whole, scale = size + p * sum(counts), math.sqrt(h * count / phase.length)
        for _ in range(count):
            read = diagonal_blocks(identity(size), scale * np.eye(p, whole - size, p * len(parts)))
            mean, factors = np.eye(whole), np.zeros((len(step.factors), whole, whole))
            mean[:size], factors[:, :size] = step.mean[:size] @ read, step.factors[:, :size] @ read
            parts.append((SampleStep(mean, factors, 1), read.T @ weight @ read))
    return parts


def _step(phase: Phase, rough: bool, accuracy: float) -> tuple[SampleStep, Array]:
    """Return the step of (y, v) over a phase, and its weight."""
    if (rough, accuracy) not in phase.steps:
        phase.steps[rough, accuracy] = _new_step(phase, rough, accuracy)
    return phase.steps[rough, accuracy]


def _new_step(phase: Phase, rough: bool, accuracy: float) -> tuple[SampleStep, Array]:
    """Commands that only wait are left out of the work."""
    drift, noises, W = phase.game.plant[:3]
    F, G = (with_zeros(X, len(drift), len(W) - len(drift), -2) for X in (drift, noises))
    linked = (F != 0) | G.any(axis=0) | (W != 0)
    used = np.flatnonzero(linked.any(axis=0) | linked.any(axis=1) | (np.arange(len(F)) == 0))
    rows, few = used[:, None], len(used) <= _FEW_SIGNALS
    accuracy, most = (accuracy, None) if few else (_ROUGH_ACCURACY, _MOST_FACTORS)
    change = balancing(F[rows, used], G[:0, rows, used])
    if rough:
        half = exact(F[rows, used], G[:0, rows, used], phase.length / 2, change=change).mean
        small = SampleStep(half @ half, math.sqrt(phase.length) * half @ G[:, rows, used] @ half, 1)
    else:
        small = exact(F[rows, used], G[:, rows, used], phase.length, accuracy=accuracy, most_factors=most)
    mean, factors, weight = np.eye(len(F)), np.zeros((len(small.factors), *F.shape)), np.zeros(F.shape)
    mean[rows, used], factors[:, rows, used] = small.mean, small.factors
    weight[rows, used] = integrated_weight(F[rows, used], W[rows, used], phase.length, change)
    # Sampling in step with an oscillation hides it from the controls, and round-off must not seem to show it.
    reach = np.abs(mean[F.any(axis=1)]).max(axis=0, initial=0)
    reach += np.abs(F).max(axis=0) / max(phase.rate, 1 / phase.length)
    mean[(np.abs(mean) < _ROUND_OFF * reach) & F.any(axis=1, keepdims=True)] = 0
    return SampleStep(mean, factors, 1), weight


def matched(held: ModelGame, R: Array, P: Array, M: Hamiltonian, h: float) -> ModelGame:
    """Correct the weights so that P and its gain solve the held game too; M is that of the sampled loop at P."""
    rough, Lu, advance = held.hamiltonian(P), M.policies()[0], _ADVANCE * h * R
    assert rough.vu is not None
    vx, vu = (np.linalg.solve(rough.penalty, X) for X in (rough.vx, rough.vu))
    Q = held.Q + h * M.xx - rough.xx - rough.vx.T @ vx + Lu.T @ advance @ Lu
    N = held.N + (h * M.ux - rough.ux - rough.vu.T @ vx - advance @ Lu).T
    return held.reweighted(symmetric(Q), N, symmetric(held.R + h * M.uu - rough.uu - rough.vu.T @ vu + advance))
