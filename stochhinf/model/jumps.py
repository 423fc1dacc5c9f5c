"""A plant that jumps, as one plant for each mode, and as a single plant with more noises.

The states 1[mode = i] x, side by side, have second moments that obey the equations of a block-diagonal plant with
further noises, which carry each block into the others (Costa, Fragoso and Marques, Discrete-Time Markov Jump Linear
Systems, 2005, chapter 3). That plant has the same stability, the same norm and the same Riccati solution, which is
block diagonal. So everything that is proved of it holds for the plant that jumps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common.types import Array
from ..linalg.basics import Map, block_diagonal, with_zeros
from .augmentation import without_sensors
from .chain import Chain, Link
from .plant import Plant


def has_modes(plant: Plant) -> bool:
    """Tell whether its own matrices jump."""
    return bool(plant.jumps and plant.jumps.modes)


def modes_of(plant: Plant) -> list[Plant]:
    """Return the plant in each mode, without any links. Each has the plant's cost, and sensors only if that has."""
    modes = (plant.jumps and plant.jumps.modes) or (plant,)
    return [(without_sensors(own) if plant.Y is None else own)._replace(W=plant.W, jumps=None) for own in modes]


def check_link_timing(plant: Plant, step: float | bool) -> None:
    """Refuse losses under a controller that has no `step`."""
    if plant.jumps and plant.jumps.links and not (step or plant.dt):
        raise ValueError(
            "packets are lost at the samples, and neither the plant nor the controller has any. Give a discrete "
            "plant, or sample_time to the solver or to the method that judges a controller."
        )


def typical(plant: Plant) -> Plant:
    """Return the commonest of the modes in which the controls act. It guides a search, or is a baseline."""
    if plant.jumps is None:
        return plant
    modes = modes_of(plant)
    return modes[int(np.argmax(plant.jumps.between.shares() + [mode.B1.any() or mode.D.any() for mode in modes]))]


def largest(stack: Array) -> Array:
    """Return, entry by entry, the one of the largest magnitude in a stack of matrices."""
    return np.asarray(np.take_along_axis(stack, np.abs(stack).argmax(axis=0)[None], 0)[0])


def noises_of(modes: Sequence[Plant]) -> Array:
    """Return G as (mode, noise, row, column). A mode that has fewer noises than another gets zeros."""
    most = max(len(mode.G) for mode in modes)
    return np.array([with_zeros(mode.G, len(mode.G), most - len(mode.G), 0) for mode in modes])


def envelope(modes: Sequence[Plant]) -> Plant:
    """Return a plant with the largest entries of all modes, from which units can be chosen that suit them all."""
    fields = _combined(modes, largest)
    return modes[0]._replace(**fields, G=largest(noises_of(modes)), W=np.mean([mode.W for mode in modes], axis=0))


def _combined(modes: Sequence[Plant], combine: Map) -> dict[str, Any]:
    """Combine the modes' F, and any Y and J."""
    names = [name for name in "FYJ" if getattr(modes[0], name) is not None]
    return {name: combine(np.array([getattr(mode, name) for mode in modes])) for name in names}


def side_by_side(modes: Sequence[Plant]) -> Plant:
    """Return the block-diagonal plant, whose signals are each mode's x, then each one's u, then each one's w."""
    first, size = modes[0], len(modes[0].W)
    order = np.arange(len(modes) * size).reshape(-1, size)
    order = np.concatenate([order[:, part].ravel() for part in (first.x, first.u, first.w)])

    def joined(stack: Array) -> Array:
        return np.ascontiguousarray(block_diagonal(stack)[..., order])

    fields = _combined(modes, joined)
    G, W = joined(noises_of(modes)), joined(np.array([mode.W for mode in modes]))[order]
    return Plant(first.F, G, W, len(modes) * first.controls, first.dt, timing=first.timing)._replace(**fields)


def carriers(weights: Array, size: int) -> Array:
    """Return the matrices S whose Σ S'PS has the blocks Σ weights[i, j] P[j]. The first keeps each block in place."""
    modes = np.arange(len(weights))
    moves = np.zeros((len(modes), *weights.shape))
    for shift, move in enumerate(moves):
        move[(modes + shift) % len(modes), modes] = np.sqrt(weights[modes, (modes + shift) % len(modes)])
    return np.kron(moves[moves.any(axis=(1, 2)) | (modes == 0)], np.eye(size))


def as_one_plant(modes: Sequence[Plant], chain: Chain) -> Plant:
    """Return the plant whose noises are the jumps: by the chances if it is discrete, and else by the rates."""
    plant, n = side_by_side(modes), len(modes[0].F)
    if plant.dt:
        steps = carriers(chain.chances, n)[:, None] @ np.concatenate([plant.F[None], plant.G])
        return plant._replace(F=steps[0, 0], G=steps.reshape(-1, *plant.F.shape)[1:])
    leaving = np.diag(chain.rates.diagonal())
    plant.A[:] += np.kron(leaving / 2, np.eye(n))
    moves = carriers(chain.rates - leaving, n)[1:]
    return plant._replace(G=np.concatenate([plant.G, with_zeros(moves, len(plant.F), len(plant.W) - len(plant.F))]))


def received(plant: Plant, sent: Array, fate: tuple[Link, bool] | None) -> tuple[Plant, Array]:
    """Return the plant with any states that hold the last packet, and what arrives of the rows `sent`, on its s."""
    if fate is None:
        return plant, sent
    (link, lost), n, count = fate, len(plant.F), len(sent)
    if not link.hold:
        return plant, 0 * sent if lost else sent
    plant = plant.with_states([f"held_{link.at}[{i}]" for i in range(count)])
    rows = np.eye(count, len(plant.W), n) if lost else with_zeros(sent, n, count)
    return plant.with_rows(n, rows), rows
