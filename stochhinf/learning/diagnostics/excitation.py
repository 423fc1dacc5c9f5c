"""Refusals of a log that is too short, or in which a signal does not move on its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common.display import listing
from ...data.excitation import NOT_EXCITED, REDUNDANT, own_shares
from ...data.samples import Samples
from ...errors import InsufficientDataError

MAX_SIGNALS = 40  # The regressions grow with the fourth power of this number.
_STEPS_PER_UNKNOWN = 3  # The bootstrap needs a few steps for each unknown,
_SPARE_STEPS = 20  # and some more so that every group has its own.


def check_signal_count(count: int) -> None:
    """Refuse more states and inputs than the regressions can take."""
    if count > MAX_SIGNALS:
        raise ValueError(f"there are {count} states and inputs; the limit for learning is {MAX_SIGNALS}. Use fewer.")


def check_excitation(samples: Samples, labels: Sequence[str]) -> None:
    """Raise `InsufficientDataError` unless there are enough steps, and every signal moves on its own."""
    n, k = samples.n, 1 + samples.n + samples.m
    check_signal_count(len(labels))
    steps, unknowns = len(samples.t) - len(samples.lengths), max(k * (k + 1) // 2, 1 + len(labels))
    needed = _SPARE_STEPS + _STEPS_PER_UNKNOWN * unknowns
    if steps < needed:
        raise InsufficientDataError(
            f"the data has {steps} steps, so its rank is at most {steps}; the rank needed is {unknowns}, and error "
            f"bars need at least {needed} steps. Log for longer, or log more runs."
        )
    shares, rank = own_shares(samples)
    ranks = f"The signals have rank {min(rank, len(labels) - 1)}, and {len(labels)} is needed."
    idle = [label for label, share in zip(labels[n:], shares[n:], strict=True) if share <= NOT_EXCITED]
    if idle:
        subject = f"the inputs {listing(idle)} are" if len(idle) > 1 else f"the input {listing(idle)} is"
        advice = "Add an independent exploration signal, such as random noise, to each."
        if set(idle) & set(labels[k - 1 :]):
            advice += " A disturbance that never acted can be left out."
        raise InsufficientDataError(
            f"{subject} not excited: constant, or no more than feedback of the states or a copy of another input. "
            f"{ranks} {advice}"
        )
    idle = [label for label, share in zip(labels[:n], shares[:n], strict=True) if share <= REDUNDANT]
    if idle:
        raise InsufficientDataError(
            f"the states {listing(idle)} are not excited: constant, or a linear function of the other signals. {ranks} "
            "Start the runs from different states, or leave out a state that repeats others."
        )


def single_steps(samples: Samples, inputs: Sequence[str]) -> list[str]:
    """Name the controls that change only once: nothing could contradict the effect that is fitted to them."""
    controls = zip(inputs, samples.z[samples.n : samples.n + samples.m], strict=False)
    return [label for label, signal in controls if np.count_nonzero(np.diff(signal)) == 1]
