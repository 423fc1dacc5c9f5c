"""The file that `Solution.save` writes, as the fields of a solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.validation import Array, PathLike, as_matrix, frozen
from ..controllers import as_timing, check_timing, loop_labels
from ..cost import GameCost, given_output, restored_cost
from ..sensors import Compensator
from ..synthesis.policy_iteration import Iterate
from ..system import StochasticLinearSystem, tracked_by
from .archive import as_archive, open_archive, read_variables, write_archive
from .files import reading

# Format 3 adds E, Dv, dt, the integrators, the sample time and the delay; format 4 sensors and their controller; and
# format 5 the fit of a model that was learned from outputs. A design is written in the oldest of these that holds it,
# and otherwise as format 2.
KIND, VERSION = "Solution", 5
_FIT = ("t", "measured", "predicted", "ahead", "omega", "gain", "phase", "output")
_SENSORS, _CONTROLLER = ("Cy", "Dyu", "Dyv", "noise"), ("Ak", "Bk", "Ck", "Dk")
_HEADER = ("solver", "converged", "rejected")
_NUMBERS = ("residual", "stable_share", "gamma_share", "gamma_bound", "logged_time", "logged_step", "band")
_TIMING = ("sample_time", "delay")
_STEP_MATRICES = ("P", "Lu", "Lv")
_STEP_NUMBERS = ("outer", "inner", "residual", "disturbance")


def write(path: PathLike, fields: dict[str, Any]) -> None:
    """Write a solution's fields."""
    plant, cost, history = fields["plant"], fields["cost"], fields["history"]
    arrays = {name: fields[name] for name in ("P", "Lu", "Lv", "P_stderr", "K_stderr", *_NUMBERS)}
    arrays |= {"K": -fields["Lu"]} | {name: getattr(plant, name) for name in ("A", "B1", "B2", "C", "D")}
    arrays |= {name: getattr(cost, name) for name in ("Q", "R", "N", "gamma")}
    arrays |= zip(("Cz", "Dz"), given_output(cost) or (), strict=False)
    arrays |= zip(("x_op", "u_op", "v_op"), fields["operating_point"] or (), strict=False)
    arrays |= {f"history_{name}": [getattr(step, name) for step in history] for name in _STEP_MATRICES + _STEP_NUMBERS}
    header = {name: fields[name] for name in _HEADER}
    header |= {"states": plant.state_labels, "inputs": plant.input_labels, "name": plant.name}
    header["doubts"] = [list(doubt) for doubt in fields["doubts"]]
    newer = _newer_arrays(fields)
    tracked = tracked_by(plant)
    if tracked is not None:
        newer["tracked"], header["tracked"] = tracked.rows, tracked.names if tracked.by_name else None
    if plant.dt:
        header["dt"] = plant.dt
    arrays, version = arrays | newer, 3 if newer else 2
    if plant.sensors is not None:
        sensors, own, version = plant.sensors, fields["_compensator"], 4
        arrays |= zip(
            _SENSORS + _CONTROLLER, (sensors.Cy, sensors.Du, sensors.Dv, sensors.noise, *own[:4]), strict=True
        )
        header |= {"sensors": sensors.labels, "controller_states": own.labels}
    if fields["_fitted"] is not None:
        arrays, version = arrays | {f"fit_{name}": getattr(fields["_fitted"], name) for name in _FIT}, VERSION
    write_archive(path, KIND, version, header, {k: np.asarray(X, float) for k, X in arrays.items() if X is not None})


def _newer_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    plant, cost = fields["plant"], fields["cost"]
    arrays = {"E": plant.E if plant.E.any() else None, "Dv": cost.Dv, "dt": plant.dt or None}
    if fields["sample_time"] is not None:
        arrays |= {name: fields[name] for name in _TIMING}
    return {name: X for name, X in arrays.items() if X is not None}


def read(path: PathLike) -> dict[str, Any]:
    """Return the fields that `write` wrote."""
    path = as_archive(path)
    header, arrays = open_archive(path, read_variables(path), KIND, VERSION)
    with reading(path, KIND):
        plant, timing = _plant(header, arrays), as_timing(*map(arrays.get, _TIMING))
        check_timing(timing, plant.dt, plant.ncontrols)
        n, m = len(loop_labels(plant, timing)), plant.ncontrols
        fields = {name: header[name] for name in _HEADER} | {"plant": plant, "cost": _cost(arrays)}
        # Format 1 has no doubts, gamma_bound or logged_step.
        fields["doubts"] = [(str(kind), str(message)) for kind, message in header.get("doubts", ())]
        fields |= {name: float(arrays[name]) for name in _NUMBERS + _TIMING if name in arrays}
        read_by_gain = n
        if plant.sensors is not None:
            own = fields["_compensator"] = _compensator(header, arrays, m)
            n, read_by_gain = plant.nstates, len(own.A)
        shapes = {"P": (n, n), "Lu": (m, read_by_gain), "Lv": (plant.ndisturbances, n)}
        fields |= {name: as_matrix(name, arrays[name], *shape) for name, shape in shapes.items()}
        fields |= {k: as_matrix(k, arrays[k], rows, n) for k, rows in (("P_stderr", n), ("K_stderr", m)) if k in arrays}
        fields["_fitted"] = {name: frozen(arrays[f"fit_{name}"]) for name in _FIT if "fit_t" in arrays}
        if "x_op" in arrays:
            fields["operating_point"] = tuple(frozen(arrays[name]) for name in ("x_op", "u_op", "v_op"))
        steps = zip(*(frozen(arrays[f"history_{name}"]) for name in _STEP_MATRICES + _STEP_NUMBERS), strict=True)
        fields["history"] = tuple(
            Iterate(int(outer), int(inner), P, Lu, Lv, float(residual), float(error))
            for P, Lu, Lv, outer, inner, residual, error in steps
        )
        return fields | {"residual": float(arrays["residual"])}


def _plant(header: dict[str, Any], arrays: dict[str, Array]) -> StochasticLinearSystem:
    """The matrices are saved with the integrators in them, which are cut off here and added again."""
    n = len(arrays["A"]) - len(arrays.get("tracked", ()))
    A, B1, B2, C, D = (
        arrays["A"][:n, :n],
        arrays["B1"][:n],
        arrays["B2"][:n],
        arrays["C"][:, :n, :n],
        arrays["D"][:, :n],
    )
    labels = {"states": header["states"][:n], "inputs": header["inputs"], "name": header["name"]}
    E = arrays["E"][:, :n] if "E" in arrays else None
    plant = StochasticLinearSystem(A, B1, B2, C, D, E=E, dt=header.get("dt", 0), **labels)
    if "sensors" in header:
        Cy, Du, Dv, noise = (arrays[name] for name in _SENSORS)
        plant = plant.with_sensors(Cy, noise=noise, Du=Du, Dv=Dv, names=header["sensors"])
    return plant.with_integrators(header["tracked"] or arrays["tracked"]) if "tracked" in arrays else plant


def _compensator(header: dict[str, Any], arrays: dict[str, Array], m: int) -> Compensator:
    labels, q = [str(label) for label in header["controller_states"]], len(header["sensors"])
    shapes = (len(labels), len(labels)), (len(labels), q), (m, len(labels)), (m, q)
    A, B, C, D = (as_matrix(name, arrays[name], *shape) for name, shape in zip(_CONTROLLER, shapes, strict=True))
    return Compensator(A, B, C, D, labels)


def _cost(arrays: dict[str, Array]) -> GameCost:
    gamma = float(arrays["gamma"])
    if "Cz" in arrays:
        return GameCost.from_output(arrays["Cz"], arrays["Dz"], gamma, Dv=arrays.get("Dv"))
    return restored_cost(arrays["Q"], arrays["R"], gamma, arrays.get("N"))
