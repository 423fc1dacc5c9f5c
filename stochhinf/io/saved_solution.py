"""The file that `Solution.save` writes: which name holds each field of a design's parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.types import Array, PathLike, frozen
from .._common.validation import as_array, as_matrix, as_vector
from ..cost import GameCost, given_output, named_outputs, restored_cost, with_named_outputs
from ..learning.estimate import Estimate, Evidence, Fitted
from ..model.controller import Controller
from ..model.family import Family
from ..model.timing import Timing, as_timing, check_timing
from ..synthesis.policy_iteration import Iterate
from ..synthesis.problem import Coverage, Design, Problem
from ..synthesis.requirements.specs import Specs, check_fit
from ..synthesis.tuning.forms import Tuned
from ..system import StochasticLinearSystem, family_of, plant_of
from . import saved_plant
from .archive import as_archive, open_archive, read_variables, shaped, write_archive
from .files import reading
from .saved_estimate import POINT, doubts_of, part_of, without_resamples

# Format 2 adds the doubts; 3 adds E, Dv, dt, the integrators, the sample time and the delay; 4 sensors and their
# controller; 5 the fit of a model that was learned from outputs; 6 the route, the precision and the roles; 7 the names
# of a generalised plant's outputs; 8 the evidence that an identified plant carries; 9 a structure's parameters; 10
# resonators, ranges and lists of plants; 11 specifications, and a state feedback's gain on the references; and 12 modes
# and losses.
KIND, VERSION = "Solution", 12
_CONTROLLER = ("Ak", "Bk", "Ck", "Dk")
_REFERENCES = ("Bkr", "Dkr")  # Before format 9 the references entered the integrators alone.
_EVIDENCE = ("stable_share", "gamma_share", "gamma_bound", "logged_time", "logged_step", "regularisation")
TIMING = ("sample_time", "delay")
_STEP = ("P", "Lu", "Lv", "outer", "inner", "residual", "disturbance")


def write(
    path: PathLike,
    solver: str,
    plant: StochasticLinearSystem,
    estimate: Estimate | None,
    cost: GameCost,
    timing: Timing | None,
    design: Design,
    evidence: Evidence,
) -> None:
    """Write a solution's parts. Whatever is None, or absent from the problem, is left out."""
    header, arrays = saved_plant.fields_of(plant, estimate, design.coverage and design.coverage.point)
    arrays |= _named(design, "P", "Lu", "Lv", "residual", "band") | _named(evidence, "P_stderr", "K_stderr", *_EVIDENCE)
    arrays |= cost_fields(cost) | {"K": -design.Lu, "Kr": design.feedforward}
    for names, values in (POINT, evidence.operating_point), (TIMING, timing):
        arrays |= zip(names, values or (), strict=False)
    arrays |= {f"history_{name}": [getattr(step, name) for step in design.history] for name in _STEP}
    arrays |= {f"fit_{name}": getattr(evidence.fitted, name, None) for name in Fitted._fields}
    header |= _named(design, "converged", "rejected", "route", "precision") | {
        "solver": solver,
        "doubts": evidence.doubts,
    }
    if outputs := named_outputs(cost, plant.ndisturbances):
        header["outputs"] = list(outputs)
    if own := design.controller:
        q = len(plant_of(plant).Cy)
        arrays |= zip(_CONTROLLER, (own.A, own.B[:, :q], own.C, own.D[:, :q]), strict=True)
        arrays |= zip(_REFERENCES, (own.B[:, q:], own.D[:, q:]) if own.D[:, q:].size else (), strict=False)
        header |= {"controller_states": own.labels, "controller_roles": own.roles}
    if design.tuned:
        header["law"] = design.tuned.law
        header["parameters"] = {name: np.asarray(value).tolist() for name, value in design.tuned.parameters.items()}
    if design.specs:
        header["specs"] = vars(design.specs)
    if covered := design.coverage:
        arrays |= {"worst_case": covered.point, "worst_level": covered.level}
        header["coverage"] = _named(covered, "points", "boxes", "obstacle")
    write_archive(path, KIND, VERSION, header, arrays)


def cost_fields(cost: GameCost) -> dict[str, Any]:
    """Return the arrays of a cost."""
    return _named(cost, "Q", "R", "N", "Dv", "gamma") | dict(zip(("Cz", "Dz"), given_output(cost) or (), strict=False))


def _named(part: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names}


def read(path: PathLike, attach: saved_plant.Attach) -> dict[str, Any]:
    """Return the arguments of the `Solution`. What an older format does not hold keeps its default."""
    path = as_archive(path)
    header, arrays = open_archive(path, read_variables(path), KIND, VERSION)
    with reading(path, KIND):
        numbers: Any = {name: float(arrays[name]) for name in _EVIDENCE if name in arrays}
        point = tuple(frozen(arrays[name]) for name in POINT) if "x_op" in arrays else None
        doubts, fitted = doubts_of(header.get("doubts", ())), part_of(Fitted, "fit", arrays)
        evidence = Evidence(operating_point=point, doubts=doubts, fitted=fitted, **numbers)
        older = None if evidence.logged_time is None else without_resamples(evidence)
        plant, timing = saved_plant.plant_from(header, arrays, attach, older), as_timing(*map(arrays.get, TIMING))
        check_timing(timing, plant.dt, plant.ncontrols)
        problem, m = Problem(plant_of(plant), timing=timing), plant.ncontrols
        own = _controller(header, arrays, problem) if "controller_states" in header else None
        tuned, modes = "law" in header, () if plant.transitions is None else (len(plant.modes),)
        n = plant.nstates if own or (tuned and problem.plant.jumps) else len(problem.labels)
        fields = {name: header[name] for name in ("solver", "converged", "rejected")}
        fields |= {name: header.get(name) for name in ("route", "precision")}
        fields |= {name: float(arrays[name]) for name in ("band", *TIMING) if name in arrays}
        gain = (*(() if tuned else modes), m, len(own.A if own else problem.labels))
        shapes = {"P": (*modes, n, n), "Lu": gain, "Lv": (*modes, plant.ndisturbances, n)}
        shapes |= {name: (rows, n) for name, rows in (("P_stderr", n), ("K_stderr", m)) if name in arrays}
        fields |= {name: shaped(name, arrays, shape) for name, shape in shapes.items()}
        fields |= {"_evidence": evidence, "tuned": _tuned(header) if tuned else None}
        if "Kr" in arrays:
            fields["feedforward"] = as_matrix("Kr", arrays["Kr"], m, problem.plant.references)
        if "specs" in header:
            fields["specs"] = Specs(**header["specs"])
            check_fit(fields["specs"], problem.plant)
        if family := family_of(plant):
            fields["coverage"] = _coverage(header["coverage"], arrays, family)
        steps = zip(*(frozen(arrays[f"history_{name}"]) for name in _STEP), strict=True)
        fields["history"] = tuple(
            Iterate(int(outer), int(inner), P, Lu, Lv, float(residual), float(error))
            for P, Lu, Lv, outer, inner, residual, error in steps
        )
        return dict(
            fields, plant=plant, cost=cost_from(header, arrays), controller=own, residual=float(arrays["residual"])
        )


def _controller(header: dict[str, Any], arrays: dict[str, Array], problem: Problem) -> Controller:
    labels, plant = tuple(map(str, header["controller_states"])), problem.plant
    k, r, (q, m) = len(labels), len(plant.reading), plant.Du.shape
    shapes = (k, k), (k, q), (m, k), (m, q)
    A, B, C, D = (as_matrix(name, arrays[name], *shape) for name, shape in zip(_CONTROLLER, shapes, strict=True))
    roles = ("integrator",) * r + tuple(header.get("controller_roles", ("filter",) * k)[r:])
    if len(roles) != k or not {"estimate", "queue", "filter"}.issuperset(roles[r:]):
        raise ValueError(f"the controller's {k} states cannot have the roles {roles}.")
    own = Controller(A, B, C, D, labels=labels, roles=roles).timed(plant, problem.timing)
    t = plant.references
    Br, Dr = -float(own.dt or 1) * np.eye(k, t), np.zeros((m, t))
    if "Bkr" in arrays:
        Br, Dr = (as_matrix(name, arrays[name], rows, t) for name, rows in zip(_REFERENCES, (k, m), strict=True))
    return own._replace(B=np.hstack([B, Br]), D=np.hstack([D, Dr]))


def _coverage(header: dict[str, Any], arrays: dict[str, Array], family: Family) -> Coverage:
    point = as_vector("worst_case", arrays["worst_case"], len(family.nominal))
    ends = family.samples().min(axis=0), family.samples().max(axis=0)
    if (point.clip(*ends) != point).any():
        raise ValueError("its worst case is none of its plants")
    counts = int(header["points"]), int(header["boxes"])
    return Coverage(point, float(arrays["worst_level"]), *counts, str(header["obstacle"]))


def _tuned(header: dict[str, Any]) -> Tuned:
    values = {name: as_array(name, value) for name, value in header["parameters"].items()}
    return Tuned(str(header["law"]), {name: X if X.ndim else float(X) for name, X in values.items()})


def cost_from(header: dict[str, Any], arrays: dict[str, Array], finite: bool = False) -> GameCost:
    """Undo `cost_fields`, for a horizon that is `finite` or not."""
    gamma = float(arrays["gamma"])
    if "Cz" in arrays:
        cost = GameCost.from_output(arrays["Cz"], arrays["Dz"], gamma, Dv=arrays.get("Dv"))
        return with_named_outputs(cost, header["outputs"]) if "outputs" in header else cost
    return restored_cost(arrays["Q"], arrays["R"], gamma, arrays.get("N"), finite)
