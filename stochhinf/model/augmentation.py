"""Functions from a plant to a plant: sensors, integrators, resonators and sampling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common.types import Array
from ..linalg.basics import combinations, with_zeros
from .internal_model import INTEGRATOR, held, internal_model, unheld
from .plant import Plant
from .timing import Timing, check_timing, command_labels, shift_register

_MEASURED = 1e-9  # An output is measured if the sensors give it up to this share; the rest is round-off.
_CANCELLED = 1e-14  # A sensor whose part in it falls to this share has none.


def with_sensors(plant: Plant, Y: Array, noise: Array, labels: Sequence[str]) -> Plant:
    """Measure Y s + `noise` e. Each column of `noise` that is not zero adds an error e to w."""
    noisy = np.flatnonzero(noise.any(axis=0)).tolist()
    names = plant.names._replace(sensors=tuple(labels))
    plant = plant.with_inputs(len(noisy), errors=names.fresh([f"w_{labels[i]}" for i in noisy]), sensors=names.sensors)
    return plant._replace(Y=np.hstack([Y, noise[:, noisy]]), reading=np.zeros((0, len(Y))))


def without_errors(plant: Plant) -> Plant:
    """Make the sensors exact."""
    last = len(plant.W) - len(plant.names.references)
    errors = slice(last - len(plant.names.errors), last)
    return plant.mapped(lambda X: np.delete(X, errors, axis=-1), names=plant.names._replace(errors=()))


def without_sensors(plant: Plant) -> Plant:
    """Measure the whole state."""
    if plant.Y is None:
        return plant
    tracked = plant.F[plant.physical :, : plant.physical] / (plant.step or 1)
    return without_errors(plant)._replace(Y=None, reading=tracked, names=plant.names._replace(errors=(), sensors=()))


def with_integrators(
    plant: Plant,
    rows: Array,
    labels: Sequence[str],
    frequencies: Sequence[float] = INTEGRATOR,
    innovations: bool = False,
) -> Plant:
    """Append integrators and resonators on `rows` x, as it is measured with the least error, less their references.

    Where the disturbances include a model's `innovations`, whatever the sensors read of them counts as an error.
    """
    (r, n), reading, errors = rows.shape, rows, plant.B2.shape[1] if innovations else len(plant.names.errors)
    A, following, states = internal_model(frequencies, labels)
    if plant.dt:
        A, integral = held(A, plant.step)
        following = integral / plant.step @ following
    servo = plant.with_states(states)
    servo = servo.with_inputs(r, references=servo.names.fresh([f"ref_{label}" for label in labels]))
    slope = np.hstack([rows, np.zeros((r, len(servo.W) - n - r)), -np.eye(r)])
    if plant.Y is not None:
        exact, noise = np.hsplit(plant.Y, [len(plant.W) - errors])
        reading, measured = combinations(exact, np.pad(rows, [(0, 0), (0, exact.shape[1] - n)]), _MEASURED)
        if not measured.all():
            raise ValueError(
                f"the sensors do not measure {labels[int(measured.argmin())]!r}, so no controller can integrate its "
                "error. Add a sensor for it, or track an output that is measured."
            )
        reading = _with_least_error(reading, redundancy(plant), noise)
        slope[:, -r - errors : -r] = reading @ noise
    servo.F[n:] = (plant.step or 1) * following @ slope
    servo.A[n:, n:] = A
    return servo._replace(reading=following @ reading, following=following)


def same_integrators(plant: Plant, other: Plant) -> bool:
    """Tell whether two plants have the same integrators and resonators, on the same sums of sensors."""
    return np.array_equal(plant.reading, other.reading) and np.array_equal(
        plant.integrators()[0], other.integrators()[0]
    )


def redundancy(plant: Plant) -> Array:
    """Return the combinations of the sensors that read nothing but their errors, as rows."""
    exact = without_errors(plant).measurement
    rows = np.eye(len(exact)) - combinations(exact, exact, _MEASURED)[0]
    return rows[np.abs(rows.diagonal()) > _MEASURED]


def _with_least_error(reading: Array, redundant: Array, noise: Array) -> Array:
    """Take off whatever the `redundant` combinations tell of a reading's error: the Gauss-Markov estimate."""
    sizes = np.linalg.norm(redundant @ noise, axis=1)
    redundant = redundant[sizes > 0] / sizes[sizes > 0, None]
    if not len(redundant):
        return reading
    correction = np.linalg.lstsq((redundant @ noise).T, (reading @ noise).T, rcond=_MEASURED)[0].T @ redundant
    return np.where(np.abs(reading - correction) > _CANCELLED * np.abs(reading), reading - correction, 0.0)


def digital(plant: Plant, timing: Timing | None) -> Plant:
    """Run a continuous plant under a digital controller, whose integrators are sums over the samples."""
    if timing is None:
        return plant
    check_timing(timing, plant.dt, plant.controls)
    F, J, sums = plant.F.copy(), np.eye(*plant.F.shape), slice(plant.physical, None)
    A, integral = plant.integrators(timing.sample_time)
    F[sums], J[sums] = 0, integral @ F[sums]
    J[sums, sums.start : len(F)] = A
    return plant._replace(F=F, J=J, timing=timing)


def unsampled(plant: Plant) -> Plant:
    """Undo `digital`, by spreading each jump over the sample."""
    assert plant.J is not None
    F, sums = plant.F + (plant.J - np.eye(*plant.F.shape)) / plant.step, slice(plant.physical, len(plant.F))
    if len(plant.reading) > plant.references:
        A = unheld(plant.J[sums, sums], plant.step)
        F[sums] = np.linalg.solve(held(A, plant.step)[1], plant.J[sums])
        F[sums, sums] = A
    return plant._replace(F=F, J=None, timing=None)


def with_averaging(plant: Plant) -> Plant:
    """Let a digital plant's sensors read the mean of w since the last sample, since one instant has no finite gain.

    Each mean is a state that grows between the samples, and that the jump resets.
    """
    n, Dy, averaged = len(plant.F), plant.Dy, np.flatnonzero(plant.Dy.any(axis=1))
    if not averaged.size:
        return plant
    plant = plant.with_states([f"mean_{plant.names.sensors[i]}" for i in averaged])
    plant.B2[n:], plant.Cy[:, n:], plant.Dy[:] = Dy[averaged] / plant.step, np.eye(len(Dy))[:, averaged], 0
    return plant


def with_past_commands(plant: Plant) -> Plant:
    """Let a digital plant's sensors read Du times the command that acts just before the sample."""
    if not plant.Du.any():
        return plant
    assert plant.timing is not None
    plant = with_commands(plant, plant.timing.age_at_sample)
    plant.Cy[:, -plant.controls :], plant.Du[:] = plant.Du, 0
    return plant


def with_commands(plant: Plant, count: int) -> Plant:
    """Append the last commands of a digital plant, so many in number, as states."""
    register = with_zeros(np.hstack(shift_register(plant.controls, count)), 0, len(plant.F))
    return plant.with_states(command_labels(plant.names.controls, count)).with_rows(len(plant.F), register)
