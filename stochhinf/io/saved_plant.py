"""The part of a saved file that holds a plant, and the file of an identified plant alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.types import Array, PathLike
from ..learning.estimate import Estimate
from ..model.internal_model import INTEGRATOR
from ..system import StochasticLinearSystem, as_plant, family_of, member_of, plant_at, plant_of, tracked_by, with_ranges
from . import saved_estimate, saved_ranges
from .archive import as_archive, open_archive, read_variables, write_archive
from .files import reading

KIND, VERSION = "IdentifiedSystem", 2  # Format 2 adds the frequencies of resonators.
_SENSORS = ("Cy", "Dyu", "Dyv", "noise")

Attach = Callable[[StochasticLinearSystem, Estimate], StochasticLinearSystem]


def fields_of(
    plant: StochasticLinearSystem, estimate: Estimate | None, worst: Array | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what goes into the header, and the arrays. Other modes or listed plants have names like ``plant1_A``."""
    header, arrays = ({}, {}) if estimate is None else saved_estimate.fields_of(estimate)
    arrays |= {name: getattr(plant, name) for name in ("A", "B1", "B2", "C", "D")}
    arrays |= {"E": plant.E if plant.E.any() else None, "dt": plant.dt or None}
    header |= {"states": plant.state_labels, "inputs": plant.input_labels, "name": plant.name, "dt": plant.dt}
    if tracked := tracked_by(plant):
        arrays["tracked"], header["tracked"] = tracked.rows, tracked.names
        arrays["frequencies"] = None if tracked.frequencies == INTEGRATOR else tracked.frequencies
    if sensors := plant.sensors:
        arrays |= zip(_SENSORS, (sensors.Cy, sensors.Du, sensors.Dv, sensors.noise), strict=True)
        header["sensors"] = sensors.labels
    if (family := family_of(plant)) and family.ranges:
        own = saved_ranges.fields_of(family.ranges, worst)
        header, arrays = header | own[0], arrays | own[1]
    elif family or plant.transitions is not None:
        members = [member_of(plant, point) for point in family.samples()] if family else plant.modes
        others, arrays["transitions"] = [fields_of(member, None) for member in members[1:]], plant.transitions
        header["others"] = [own[0] for own in others]
        arrays |= {f"plant{i}_{name}": X for i, own in enumerate(others, 1) for name, X in own[1].items()}
    if (jumps := plant_at(plant, 0.0).jumps) and jumps.links:
        header["losses"] = [link._asdict() for link in jumps.links]
    return header, arrays


def plant_from(
    header: dict[str, Any], arrays: dict[str, Array], attach: Attach, older: Estimate | None = None
) -> StochasticLinearSystem:
    """Undo `fields_of`. The matrices are saved with the integrators in them, which are cut off and added again."""
    n = arrays["tracked"].shape[1] if "tracked" in arrays else len(arrays["A"])
    A, B1, B2, C, D = (arrays[name][..., :n, :] for name in ("A", "B1", "B2", "C", "D"))
    labels = {"states": header["states"][:n], "inputs": header["inputs"], "name": header["name"]}
    E = arrays["E"][:, :n] if "E" in arrays else None
    plant = StochasticLinearSystem(A[:, :n], B1, B2, C[:, :, :n], D, E=E, dt=header.get("dt", 0), **labels)
    if "ranges" in header:
        own = plant_of(plant)
        plant = with_ranges(plant, saved_ranges.ranges_from(header, arrays, np.concatenate([own.F[None], own.G])))
    if "sensors" in header:
        Cy, Du, Dv, noise = (arrays[name] for name in _SENSORS)
        plant = plant.with_sensors(Cy, noise=noise, Du=Du, Dv=Dv, names=header["sensors"])
    if estimate := saved_estimate.estimate_of(header, arrays) if "model" in header else older:
        plant = attach(plant, estimate)
    if "tracked" in arrays:
        frequencies = arrays.get("frequencies", INTEGRATOR)
        plant = plant.with_integrators(header["tracked"] or arrays["tracked"], frequencies=frequencies)
    others = [
        plant_from(
            own, {name.partition("_")[2]: X for name, X in arrays.items() if name.startswith(f"plant{i}_")}, attach
        )
        for i, own in enumerate(header.get("others", ()), 1)
    ]
    if "transitions" in arrays:
        plant = StochasticLinearSystem.from_modes([plant, *others], arrays["transitions"])
    elif others:
        plant = as_plant([plant, *others])
    for link in header.get("losses", ()):
        plant = plant.with_losses(**link)
    return plant


def write(path: PathLike, plant: StochasticLinearSystem, estimate: Estimate) -> None:
    """Write an identified plant."""
    write_archive(path, KIND, VERSION, *fields_of(plant, estimate))


def read(path: PathLike, attach: Attach) -> Any:
    """Return the plant that `write` wrote; `attach` gives it its evidence."""
    path = as_archive(path)
    header, arrays = open_archive(path, read_variables(path), KIND, VERSION)
    with reading(path, KIND):
        return plant_from({"model": header["model"]} | header, arrays, attach)
