"""The file that `Solution.save` writes: which name holds each field of a design's parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.types import Array, PathLike, frozen
from .._common.validation import as_matrix
from ..cost import GameCost, given_output, named_outputs, restored_cost, with_named_outputs
from ..learning.diagnostics.doubts import Doubt
from ..learning.results import Evidence, Fitted
from ..linalg.basics import with_zeros
from ..model.controller import Controller
from ..model.timing import Timing, as_timing, check_timing
from ..synthesis.policy_iteration import Iterate
from ..synthesis.problem import Design, Problem
from ..system import StochasticLinearSystem, plant_of, tracked_by
from .archive import as_archive, open_archive, read_variables, write_archive
from .files import reading

# Format 2 adds the doubts; 3 adds E, Dv, dt, the integrators, the sample time and the delay; 4 sensors and their
# controller; 5 the fit of a model that was learned from outputs; 6 the route, the precision and the roles; and 7 the
# names of a generalised plant's outputs.
KIND, VERSION = "Solution", 7
_SENSORS, _CONTROLLER = ("Cy", "Dyu", "Dyv", "noise"), ("Ak", "Bk", "Ck", "Dk")
_EVIDENCE = ("stable_share", "gamma_share", "gamma_bound", "logged_time", "logged_step")
_FIT = ("t", "measured", "predicted", "ahead", "omega", "gain", "phase", "output")
_POINT, _TIMING = ("x_op", "u_op", "v_op"), ("sample_time", "delay")
_STEP = ("P", "Lu", "Lv", "outer", "inner", "residual", "disturbance")


def write(
    path: PathLike,
    solver: str,
    plant: StochasticLinearSystem,
    cost: GameCost,
    timing: Timing | None,
    design: Design,
    evidence: Evidence,
) -> None:
    """Write a solution's parts. Whatever is None, or absent from the problem, is left out."""
    arrays = _named(design, "P", "Lu", "Lv", "residual", "band") | _named(evidence, "P_stderr", "K_stderr", *_EVIDENCE)
    arrays |= _named(plant, "A", "B1", "B2", "C", "D") | _named(cost, "Q", "R", "N", "Dv", "gamma")
    arrays |= {"K": -design.Lu, "E": plant.E if plant.E.any() else None, "dt": plant.dt or None}
    for names, values in (("Cz", "Dz"), given_output(cost)), (_POINT, evidence.operating_point), (_TIMING, timing):
        arrays |= zip(names, values or (), strict=False)
    arrays |= {f"history_{name}": [getattr(step, name) for step in design.history] for name in _STEP}
    arrays |= {f"fit_{name}": getattr(evidence.fitted, name, None) for name in _FIT}
    header = _named(design, "converged", "rejected", "route", "precision")
    header |= {"solver": solver, "doubts": [list(doubt) for doubt in evidence.doubts]}
    header |= {"states": plant.state_labels, "inputs": plant.input_labels, "name": plant.name, "dt": plant.dt}
    if outputs := named_outputs(cost, plant.ndisturbances):
        header["outputs"] = list(outputs)
    if tracked := tracked_by(plant):
        arrays["tracked"], header["tracked"] = tracked.rows, tracked.names
    if sensors := plant.sensors:
        arrays |= zip(_SENSORS, (sensors.Cy, sensors.Du, sensors.Dv, sensors.noise), strict=True)
        header["sensors"] = sensors.labels
    if own := design.controller:
        y = slice(len(plant.sensor_labels))  # The references enter the integrators alone, and are not saved.
        arrays |= zip(_CONTROLLER, (own.A, own.B[:, y], own.C, own.D[:, y]), strict=True)
        header |= {"controller_states": own.labels, "controller_roles": own.roles}
    write_archive(path, KIND, VERSION, header, {k: np.asarray(X, float) for k, X in arrays.items() if X is not None})


def _named(part: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names}


def read(path: PathLike) -> dict[str, Any]:
    """Return the arguments of the `Solution`. What an older format does not hold keeps its default."""
    path = as_archive(path)
    header, arrays = open_archive(path, read_variables(path), KIND, VERSION)
    with reading(path, KIND):
        plant, timing = _plant(header, arrays), as_timing(*map(arrays.get, _TIMING))
        check_timing(timing, plant.dt, plant.ncontrols)
        problem, m = Problem(plant_of(plant), timing=timing), plant.ncontrols
        own = _controller(header, arrays, problem) if "controller_states" in header else None
        n = plant.nstates if own else len(problem.labels)
        fields = {name: header[name] for name in ("solver", "converged", "rejected")}
        fields |= {name: header.get(name) for name in ("route", "precision")}
        fields |= {name: float(arrays[name]) for name in ("band", *_EVIDENCE, *_TIMING) if name in arrays}
        shapes = {"P": (n, n), "Lu": (m, len(own.A) if own else n), "Lv": (plant.ndisturbances, n)}
        shapes |= {name: (rows, n) for name, rows in (("P_stderr", n), ("K_stderr", m)) if name in arrays}
        fields |= {name: as_matrix(name, arrays[name], *shape) for name, shape in shapes.items()}
        fields["doubts"] = tuple(Doubt(str(kind), str(message)) for kind, message in header.get("doubts", ()))
        if "fit_t" in arrays:
            fields["fitted"] = Fitted(**{name: frozen(arrays[f"fit_{name}"]) for name in _FIT})
        if "x_op" in arrays:
            fields["operating_point"] = tuple(frozen(arrays[name]) for name in _POINT)
        steps = zip(*(frozen(arrays[f"history_{name}"]) for name in _STEP), strict=True)
        fields["history"] = tuple(
            Iterate(int(outer), int(inner), P, Lu, Lv, float(residual), float(error))
            for P, Lu, Lv, outer, inner, residual, error in steps
        )
        return dict(fields, plant=plant, cost=_cost(header, arrays), controller=own, residual=float(arrays["residual"]))


def _plant(header: dict[str, Any], arrays: dict[str, Array]) -> StochasticLinearSystem:
    """The matrices are saved with the integrators in them, which are cut off here and added again."""
    n = len(arrays["A"]) - len(arrays.get("tracked", ()))
    A, B1, B2, C, D = (arrays[name][..., :n, :] for name in ("A", "B1", "B2", "C", "D"))
    labels = {"states": header["states"][:n], "inputs": header["inputs"], "name": header["name"]}
    E = arrays["E"][:, :n] if "E" in arrays else None
    plant = StochasticLinearSystem(A[:, :n], B1, B2, C[:, :, :n], D, E=E, dt=header.get("dt", 0), **labels)
    if "sensors" in header:
        Cy, Du, Dv, noise = (arrays[name] for name in _SENSORS)
        plant = plant.with_sensors(Cy, noise=noise, Du=Du, Dv=Dv, names=header["sensors"])
    return plant.with_integrators(header["tracked"] or arrays["tracked"]) if "tracked" in arrays else plant


def _controller(header: dict[str, Any], arrays: dict[str, Array], problem: Problem) -> Controller:
    labels, plant = tuple(map(str, header["controller_states"])), problem.plant
    k, r, (q, m) = len(labels), len(plant.reading), plant.Du.shape
    shapes = (k, k), (k, q), (m, k), (m, q)
    A, B, C, D = (as_matrix(name, arrays[name], *shape) for name, shape in zip(_CONTROLLER, shapes, strict=True))
    roles = ("integrator",) * r + tuple(header.get("controller_roles", ("filter",) * k)[r:])
    if len(roles) != k or not {"estimate", "queue", "filter"}.issuperset(roles[r:]):
        raise ValueError(f"the controller's {k} states cannot have the roles {roles}.")
    own = Controller(A, B, C, with_zeros(D, q, r), labels=labels, roles=roles).timed(plant, problem.timing)
    return own._replace(B=np.hstack([B, -float(own.dt or 1) * np.eye(k, r)]))


def _cost(header: dict[str, Any], arrays: dict[str, Array]) -> GameCost:
    gamma = float(arrays["gamma"])
    if "Cz" in arrays:
        cost = GameCost.from_output(arrays["Cz"], arrays["Dz"], gamma, Dv=arrays.get("Dv"))
        return with_named_outputs(cost, header["outputs"]) if "outputs" in header else cost
    return restored_cost(arrays["Q"], arrays["R"], gamma, arrays.get("N"))
