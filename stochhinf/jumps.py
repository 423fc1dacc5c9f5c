"""The modes of a plant, their transitions and its lossy links, as users state them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from control.exception import ControlDimension

from ._common.types import Array, frozen
from ._common.validation import as_array, as_choice, as_count, as_matrix, as_positive, round_off
from .model.chain import Jumps, Link
from .model.plant import Plant
from .ranges import check_alike

_ROW_SUM = 1e-9  # A row may miss its sum by this share of its entries, as after a division; more is a mistake.


def as_transitions(value: Any, count: int, discrete: bool) -> Array:
    """Return the chances of a discrete plant, or else the rates. Each row is made to add up exactly."""
    given = as_matrix("transitions", value, count, count, "a row and a column for each mode")
    others, sums = given * (1 - np.eye(count)), given.sum(axis=1)
    negative = (given if discrete else others).min(axis=1) < 0
    missed = np.abs(sums - discrete) > max(_ROW_SUM, round_off(value)) * np.abs(given).sum(axis=1)
    if (negative | missed).any():
        i = int((negative | missed).argmax())
        found = "has a negative entry" if negative[i] else f"adds up to {sums[i]:.10g}"
        wanted = (
            "the chances of each mode at the next step, since the plants are discrete: none negative, and 1 in all"
            if discrete
            else "the rates of the jumps to each other mode, per unit of time, since the plants are continuous: none "
            "negative, and the negated sum of them on the diagonal"
        )
        turned = np.allclose(given.sum(axis=0), discrete) and not negative.any()
        raise ValueError(
            f"row {i} of transitions {found}. It must hold {wanted}."
            + " Its columns do, so give its transpose." * bool(turned)
        )
    return frozen(given / sums[:, None] if discrete else others - np.diag(others.sum(axis=1)))


def check_modes(modes: Sequence[Plant]) -> None:
    """Refuse modes that do not share their signals, and what those mean."""
    first = modes[0]
    for i, mode in enumerate(modes):
        theirs, own = ((len(one.F), one.controls, len(one.names.disturbances)) for one in (first, mode))
        if theirs != own:
            raise ControlDimension(
                f"the modes must have the same numbers of (states, controls, disturbances): mode 0 has {theirs}, and "
                f"mode {i} has {own}. Pad the smaller one with states that decay, or with columns of zeros."
            )
        check_alike(first, mode, i, "modes")
        if first.Du.any() != mode.Du.any() or (first.Dy.any(axis=1) != mode.Dy.any(axis=1)).any():
            raise ValueError(
                f"modes 0 and {i} differ in which sensors read the controls or the disturbances directly. Give all of "
                "them a Du or none, and a Dv in the same sensors."
            )


def as_link(share: Any, burst: Any, hold: Any, at: Any) -> Link:
    """Read the arguments of `with_losses`."""
    if not (share := as_positive("share", share, zero=True)) < 1:
        raise ValueError(f"share must be below 1, as 0.2 is for a fifth of the packets; it is {share:g}.")
    if not isinstance(hold, (bool, np.bool_)):
        raise TypeError(f"hold must be True or False; it is {hold!r:.60}.")
    burst = None if burst is None else as_positive("burst", burst)
    least = max(1.0, share / (1 - share))
    if burst is not None and burst < least * (1 - _ROW_SUM):
        why = f"with {100 * share:.4g}% of the packets lost, and at least one that arrives between two bursts"
        raise ValueError(
            f"burst, the mean number of packets that are lost in a row, must be at least {least:.10g}"
            f"{f' {why}' * (least > 1)}; it is {burst:g}. Leave it out for independent losses."
        )
    return Link(share, burst and max(burst, least), bool(hold), as_choice("at", at, ("controls", "sensors")))


def as_chances(jumps: Jumps | None, mode: Any) -> Array:
    """Return the chance of each mode at the start: 1 for the one that is given, or else the stationary ones."""
    if mode is None:
        return jumps.between.shares() if jumps else np.ones(1)
    if not (jumps and jumps.modes):
        raise ValueError("mode is for a plant from from_modes, and this one has no modes. Leave it out.")
    return np.asarray(np.eye(jumps.number)[as_count("mode", mode, 0, jumps.number - 1)])


def check_steady(plant: Plant, wanted: str, *, links: bool = False) -> None:
    """Refuse what only one linear system has, for a plant with modes; with `links`, for a lossy one too."""
    if plant.jumps and (links or plant.jumps.modes):
        raise ValueError(
            f"a plant with {'modes' if plant.jumps.modes else 'losses'} is no single linear system, so it does not "
            f"have {wanted}. Ask that of one of plant.modes, which neither jump nor lose packets."
            + " A design's methods add its own losses to that, unless it is plant.modes[0].with_losses(0)."
            * bool(plant.jumps.links)
        )


def loss_caveats(plant: Plant) -> list[str]:
    """Say so if integrators take a zero for each lost sample."""
    links = plant.jumps.links if plant.jumps and plant.names.references else ()
    return [
        f"the outputs settle {100 * link.share / (1 - link.share):.3g}% beyond their references, since the integrators "
        "take zero for a lost sample; give with_losses hold=True"
        for link in links
        if link.at == "sensors" and link.share and not link.hold
    ]


def jump_rows(plant: Plant) -> list[tuple[str, str]]:
    """Return the lines that describe its modes and its links."""
    if (jumps := plant.jumps) is None:
        return []
    shares = ", ".join(f"{100 * share:.3g}%" for share in jumps.between.shares())
    modes = [("modes", f"{jumps.number}, which in the long run take {shares} of the time")] * bool(jumps.modes)
    return modes + [("losses", str(link)) for link in jumps.links]


def is_stack(value: Any, name: str) -> bool:
    """Tell whether a gain or a policy has a matrix for each mode."""
    return value is not None and as_array(name, value, copy=False).ndim == 3


def check_count(plant: Plant, count: int, name: str) -> None:
    """Refuse a matrix for each of so many modes, on a plant that has another number of them."""
    if count != (own := len(plant.jumps.modes) if plant.jumps else 0):
        raise ControlDimension(
            f"{name} has a matrix for each of {count} modes, and the plant has {own or 'no'} modes. Give the plant "
            "from from_modes, or use the matrix of one mode, as in margins(plant.modes[0], design.K[0])."
        )
