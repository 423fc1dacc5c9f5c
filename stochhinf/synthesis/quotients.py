"""Parts of a plant on which the control may be powerless: where to look for a certificate that it cannot be stabilised.

For y = V'x, let the rest of the state be as free as the controls are. If even then y cannot be stabilised, x cannot.
A link counts as zero if it is within the round-off of the terms that cancel in it.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._common.types import EPS, TINY, Array
from ..games.model_game import ModelGame
from ..linalg.basics import norm
from ..linalg.coordinates import cascade, downstream, links

ROUND_OFF = 100 * EPS  # Relative to the terms of an entry. It covers the user's own arithmetic too.
_BASIS_ROUND_OFF = 10 * EPS  # What an orthogonal factorisation leaves in place of a zero.
_SUSPECT = 1e-5  # A mode is examined if its input, or its distance from another, is below this share.
_MAX_SUSPECTS = 8  # Modes that are examined; each costs O(n³).
_MAX_STAGES = 16  # Stages that are examined, at the same cost.
_MAX_DEFLATIONS = 60  # Of one quotient, at the same cost.
_CLUSTER = 4  # The copies of a multiple pole lie on a circle, within this many times the gap between neighbours.
_REFINEMENTS = 3  # Of a suspect mode; they converge quadratically.


class Quotient(NamedTuple):
    """The plant of y = V'x, all of whose inputs bring noise; `terms` is the size of what cancels in its drift."""

    V: Array
    plant: ModelGame
    terms: Array


def unreached_quotients(game: ModelGame) -> Iterator[Quotient]:
    """Yield the parts that the controls do not move: by the plant's structure, and then mode by mode."""
    unreached = ~downstream(links(game.A, game.C), game.B1.any(axis=1) | game.D.any(axis=(0, 2)))
    structural = [np.eye(len(game.A))[:, unreached]] if unreached.any() else []
    for V in chain(structural, _suspect_modes(game)):
        # Noise only adds to E|x|², so the mean alone can be a certificate too.
        yield from filter(None, (_deflate(plant, V, 0) for plant in (game, game.without_noise())))


def noisy_quotients(game: ModelGame) -> Iterator[Quotient]:
    """Yield what is left once all is taken out that moves without noise: of stages, the whole, and single modes."""
    coupled, eye = links(game.A, game.C), np.eye(len(game.A))
    # Each stage, with all that drives it, is a plant of its own.
    parts = {tuple(downstream(coupled.T, eye[stage[0]] > 0)) for stage in cascade(coupled)[:_MAX_STAGES]}
    parts.add((True,) * len(eye))
    given = game.mean()
    for part in sorted(parts, key=sum):
        V = eye[:, np.array(part)]
        # A discrete plant cannot lose a direction that a control sets, since noise enters there too. So try both.
        smaller = _deflate(ModelGame(0.0, given), V, _MAX_DEFLATIONS) if game.discrete else None
        if smaller is not None and smaller.V.shape != V.shape:
            yield from filter(None, [_deflate(game, smaller.V, 0)])
        yield from filter(None, [_deflate(game, V, _MAX_DEFLATIONS)])
    if game.D.any():
        poles = centred_poles(given.A)[0]
        modes = _modes(game, given.B1[:, :0], poles[growth_rates(poles, game.discrete) > 0])
        yield from filter(None, (_deflate(game, V, 0) for V in modes))


def growth_rates(poles: Array, discrete: bool) -> Array:
    """Return the rate at which the square of each mode grows, without noise."""
    return np.abs(poles) ** 2 - 1 if discrete else 2 * poles.real


def centred_poles(A: Array) -> tuple[Array, Array]:
    """Return the poles and their left eigenvectors. Rounding scatters a multiple pole, so it is given as its mean."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    gaps = np.abs(poles[:, None] - poles)
    nearest = (gaps + np.diag(np.full(len(A), np.inf))).min(axis=1)
    error = ROUND_OFF * norm(A) / (np.abs((left.conj() * right).sum(axis=0)) + EPS**2)
    cluster = gaps <= np.minimum(error, _CLUSTER * nearest)[:, None]
    return cluster @ poles / cluster.sum(axis=1), left.conj()


def _suspect_modes(game: ModelGame) -> Iterator[Array]:
    """Yield the left eigenvectors that the controls may not reach, each as a real basis."""
    A, B = game.mean().A, game.mean().B1
    poles, vectors = centred_poles(A)
    size, B = norm(A) or 1.0, B / (np.abs(B).max(axis=0) + TINY)
    gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(A), np.inf))
    suspicion = np.minimum(np.abs(B.T @ vectors).max(axis=0), gaps.min(axis=0) / size)
    yield from _modes(game, size * B, poles[suspicion < _SUSPECT])


def _modes(game: ModelGame, B: Array, poles: Array) -> Iterator[Array]:
    """Yield, for the least stable poles, the real basis of the w that brings w'[A - pole I, B] nearest to zero."""
    A = game.mean().A
    poles = np.where(np.abs(poles.imag) > ROUND_OFF * norm(A), poles, poles.real)
    poles = np.unique(poles[poles.imag >= 0])[::-1]
    for pole in poles[np.argsort(-growth_rates(poles, game.discrete), kind="stable")[:_MAX_SUSPECTS]]:
        pole = pole if pole.imag else pole.real
        for _ in range(_REFINEMENTS):
            w = np.linalg.svd(np.hstack([A - pole * np.eye(len(A)), B]), full_matrices=False)[0][:, -1]
            pole = w.conj() @ A @ w
        yield _cleaned(scipy.linalg.orth(np.column_stack([w.real, w.imag]), _SUSPECT))


def _deflate(game: ModelGame, V: Array, deflations: int) -> Quotient | None:
    """Take from y, up to `deflations` times, the directions that can be moved without noise; None if any are left."""
    for _ in range(deflations + 1):
        rest = _cleaned(scipy.linalg.null_space(V.T))
        F, F_terms = _projected(V, game.A, rest, game.B1)
        G, G_terms = _projected(V, game.C, rest, game.D)
        _, noisy, quiet = _split(*(X.reshape(len(X) * len(F), F.shape[1]) for X in (G, G_terms)))
        moved, terms = F @ quiet, F_terms @ np.abs(quiet)
        unmoved = _split(np.where(np.abs(moved) > ROUND_OFF * terms, moved, 0.0), terms)[0]
        if unmoved.shape[1] == V.shape[1]:
            (A, terms), (C, noise_terms) = _projected(V, game.A, V, V[:, :0]), _projected(V, game.C, V, game.D[..., :0])
            plant = game.without_cost(np.hstack([A, F @ noisy]), np.concatenate([C, G @ noisy], axis=2))
            return Quotient(V, plant, noise_terms[0] ** 2 if game.discrete else terms)
        if not unmoved.shape[1]:
            break
        V = _cleaned(V @ unmoved)
    return None


def _projected(V: Array, A: Array, columns: Array, B: Array) -> tuple[Array, Array]:
    """Return V'[A columns, B] without its round-off, and the size of its terms."""
    value = V.T @ np.concatenate([A @ columns, B], axis=-1)
    terms = np.abs(V.T) @ np.concatenate([np.abs(A) @ np.abs(columns), np.abs(B)], axis=-1)
    return np.where(np.abs(value) > ROUND_OFF * terms, value, 0.0), terms


def _split(X: Array, terms: Array) -> tuple[Array, Array, Array]:
    """Return bases of what is orthogonal to the range of X, of the inputs that have an effect, and of those without."""
    if not X.any():
        return np.eye(len(X)), np.eye(X.shape[1])[:, :0], np.eye(X.shape[1])
    scale = np.linalg.norm(terms, axis=0)
    scale = np.where(X.any(axis=0), scale, 1.0)
    left, values, right = np.linalg.svd(X / scale)
    rank, inputs = int((values > ROUND_OFF).sum()), _cleaned(right.T) / scale[:, None]
    return _cleaned(left[:, rank:]), inputs[:, :rank], inputs[:, rank:]


def _cleaned(basis: Array) -> Array:
    """Restore the zeros of an orthonormal basis, so that the plant's structure is kept."""
    return np.where(np.abs(basis) > _BASIS_ROUND_OFF, basis, 0.0)
