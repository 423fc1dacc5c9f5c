"""The file that `HorizonSolution.save` writes. Functions of time are kept as their table, and come back as that."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._common.types import Array, PathLike, frozen
from ..cost import GameCost, cost_at, is_scheduled, resolved, with_horizon
from ..games.horizon.legs import Horizon, stacked, unstacked
from ..horizon import horizon_of
from ..linalg.piecewise import Piecewise
from ..model.timing import SAME_TIME, as_timing
from ..synthesis.horizon import Schedule
from ..system import StochasticLinearSystem, is_varying, tracked_by
from . import saved_plant
from .archive import as_archive, open_archive, read_variables, shaped, write_archive
from .files import reading
from .saved_solution import TIMING, cost_fields, cost_from

KIND, VERSION = "HorizonSolution", 1


def write(
    path: PathLike, plant: StochasticLinearSystem, cost: GameCost, solver: str, problem: Horizon, schedule: Schedule
) -> None:
    """Write a design's parts. The plant's matrices and the weights are those at the time 0."""
    header, arrays = saved_plant.fields_of(plant, None)
    header |= {"solver": solver, "proved": schedule.is_proved}
    header |= {"plant_varies": is_varying(plant), "cost_varies": is_scheduled(cost)}
    arrays |= cost_fields(resolved(cost_at(cost, 0), plant)) | dict(zip(TIMING, problem.timing or (), strict=False))
    arrays |= {"horizon": problem.length, "terminal": problem.terminal, "to_go": schedule.P.breaks}
    arrays |= {"K": -schedule.Lu.coefficients, "P": schedule.P.coefficients}
    arrays |= zip(("table_to_go", "table"), problem.table or (), strict=False)
    write_archive(path, KIND, VERSION, header, arrays)


def read(path: PathLike) -> tuple[StochasticLinearSystem, GameCost, str, Horizon, Schedule]:
    """Return the arguments of the `HorizonSolution`."""
    path = as_archive(path)
    header, arrays = open_archive(path, read_variables(path), KIND, VERSION)
    with reading(path, KIND):
        plant = saved_plant.plant_from(header, arrays, lambda plant, _: plant)
        cost = with_horizon(cost_from(header, arrays, finite=True), float(arrays["horizon"]), arrays["terminal"])
        problem = horizon_of(plant, cost, as_timing(*map(arrays.get, TIMING)))
        if header["plant_varies"] or header["cost_varies"]:
            table = _piecewise(arrays, "table_to_go", "table", stacked(problem.plant).shape, problem.length)
            problem = Horizon(problem.plant, problem.length, problem.terminal, problem.timing, table)
        if header["cost_varies"]:
            Q, R, N = (partial(_block, problem, name, ...) for name in "QRN")
            cost = GameCost(Q, R, cost.gamma, N=N, horizon=problem.length, terminal=problem.terminal)
        n, m = len(problem.state_units), plant.ncontrols
        K, P = (_piecewise(arrays, "to_go", name, (rows, n), problem.length) for name, rows in (("K", m), ("P", n)))
        schedule = Schedule(K._replace(coefficients=frozen(-K.coefficients)), P, bool(header["proved"]))
        return (
            _varying(plant, problem) if header["plant_varies"] else plant,
            cost,
            str(header["solver"]),
            problem,
            schedule,
        )


def _piecewise(arrays: dict[str, Array], times: str, name: str, shape: tuple[int, ...], length: float) -> Piecewise:
    pieces, terms = arrays[name].shape[:2]
    breaks = shaped(times, arrays, (pieces + 1,))
    if not (terms and (np.diff(breaks) >= 0).all() and np.allclose(breaks[[0, -1]] / length, [0, 1])):
        raise ValueError(f"{times} must rise from 0 to the horizon")
    return Piecewise(breaks, shaped(name, arrays, (pieces, terms, *shape)))


def _block(problem: Horizon, name: str, part: Any, time: float) -> Array:
    """Return a part of one of the matrices in the table, at a time within the horizon."""
    assert problem.table is not None
    if abs(time / problem.length - 0.5) > 0.5 + SAME_TIME:
        raise ValueError(f"a saved design has its functions only from 0 to {problem.length:.10g}. Give them anew.")
    to_go = problem.length - time - (0.5 - SAME_TIME) * problem.step * bool(problem.plant.dt)
    return np.asarray(getattr(unstacked(problem.plant, problem.table(to_go)), name)[part])


def _varying(plant: StochasticLinearSystem, problem: Horizon) -> StochasticLinearSystem:
    """Return the plant whose matrices are those of the table."""
    tracked, x, p = tracked_by(plant), slice(problem.plant.physical), slice(plant.ndisturbances)
    parts = {"A": x, "B1": slice(None), "B2": p, "C": x, "D": slice(None), "E": p}
    used = list(parts)[: 6 if plant.nnoises else 3]
    matrices: Any = {name: partial(_block, problem, name, (..., x, parts[name])) for name in used}
    labels: Any = {"states": plant.state_labels[x], "inputs": plant.input_labels, "name": plant.name}
    varying = StochasticLinearSystem(**matrices, dt=plant.dt, **labels)
    return tracked.on(varying) if tracked else varying
