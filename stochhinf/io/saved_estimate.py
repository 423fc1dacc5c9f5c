"""The part of a saved file that holds an identified plant's evidence."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.types import Array, frozen
from ..learning.doubts import Doubt
from ..learning.estimate import Estimate, Evidence, Fitted, Rival
from ..learning.resamples import Models, Plants

POINT = ("x_op", "u_op", "v_op")
_NUMBERS = ("drawn", "logged_time", "logged_step", "summary", "cut_short", "delay", "lateness")
_ARRAYS = ("policy", "push", "blind_forms", "quiet_noise")
_LOST = Doubt("unconfirmed", "the plant's file is from a release that kept no resamples. Learn it again from its log.")


def fields_of(estimate: Estimate) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what goes into the header, and the arrays."""
    header = {name: getattr(estimate, name) for name in _NUMBERS}
    header |= {"doubts": estimate.doubts, "rivals": [(needed, doubt) for _, needed, doubt in estimate.rivals]}
    arrays = {f"model_{name}": getattr(estimate, name) for name in _ARRAYS}
    arrays |= {f"model_{name}": part for name, part in zip(POINT, estimate.operating_point, strict=True)}
    rivals = {f"rival{i}": rival.resamples for i, rival in enumerate(estimate.rivals)}
    for stem, part in {"fit": estimate.fitted, "resamples": estimate.resamples, **rivals}.items():
        arrays |= {} if part is None else {f"{stem}_{name}": X for name, X in part._asdict().items()}
    return {"model": header}, arrays


def estimate_of(header: dict[str, Any], arrays: dict[str, Array]) -> Estimate:
    """Undo `fields_of`."""

    def stack(stem: str) -> Any:
        return part_of(Models, stem, arrays) or part_of(Plants, stem, arrays)

    own = header["model"]
    plain: Any = {name: own[name] for name in _NUMBERS} | {name: frozen(arrays[f"model_{name}"]) for name in _ARRAYS}
    return Estimate(
        stack("resamples"),
        operating_point=tuple(frozen(arrays[f"model_{name}"]) for name in POINT),
        doubts=doubts_of(own["doubts"]),
        rivals=tuple(
            Rival(stack(f"rival{i}"), float(needed), *doubts_of([doubt]))
            for i, (needed, doubt) in enumerate(own["rivals"])
        ),
        fitted=part_of(Fitted, "fit", arrays),
        **plain,
    )


def without_resamples(evidence: Evidence) -> Estimate:
    """Return what the evidence of a design from before format 8 tells of its plant."""
    point, times = evidence.operating_point or (np.zeros(0),) * 3, (evidence.logged_time or 0.0, evidence.logged_step)
    return Estimate(None, 0, point, *times, (*evidence.doubts, _LOST), fitted=evidence.fitted)


def part_of(kind: Any, stem: str, arrays: dict[str, Array]) -> Any:
    """Return the named tuple whose arrays have this stem, or None if the file has none."""
    names = [f"{stem}_{name}" for name in kind._fields]
    return kind(*(frozen(arrays[name]) for name in names)) if names[0] in arrays else None


def doubts_of(pairs: Any) -> tuple[Doubt, ...]:
    """Return the doubts in a header."""
    return tuple(Doubt(str(kind), str(message)) for kind, message in pairs)
