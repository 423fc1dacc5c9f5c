"""The one way from a log to a plant and its `Estimate`."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._common.display import listing
from .._common.signals import Signals
from .._common.types import Array
from ..data.samples import Samples
from ..errors import InsufficientDataError
from .batches import Batches, batches_of
from .diagnostics.excitation import check_signal_count, single_steps
from .doubts import Doubt, announce, naming_the_misfit
from .estimate import Rival
from .options import Identified, Options
from .outputs import model as outputs
from .outputs import step_test
from .states import model as states

_RIVAL_RESAMPLES = 20  # Enough to tell whether nine in ten are stable.
_STABLE_IF_SMOOTH = 0.9  # The share of them that a controller must stabilise.
_DIFFERENCES = 8  # So many differences of a signal keep only the top quarter of its frequencies.
_BAND_LIMITED = 0.5  # A smooth input's changes have less than this share of their mean power there; steps have all.


def learn(samples: Samples, signals: Signals, options: Options) -> Identified:
    """Return the model of a log; `signals` has its labels. Its doubts are announced, even if it is refused."""
    check_signal_count(len(samples.z))
    undeclared = samples.ramps is None and not (samples.discrete or options.discrete)
    if options.intersample == "smooth" and samples.ramps is None:
        samples = samples.interpolated()
    found = _with_doubts(lambda doubts: _variant(samples, signals, options, doubts))
    if options.intersample is None and undeclared and (smooth := _smooth_inputs(samples)).any():
        rivals = found.estimate.rivals + _if_smooth(samples, signals, options, smooth)
        found = found._replace(estimate=found.estimate._replace(rivals=rivals))
    return found


def learn_from_bursts(batches: Batches, signals: Signals, options: Options) -> Identified:
    """Return the model of an experiment that is simulated batch by batch."""
    return _with_doubts(lambda doubts: states.identify(batches, signals, options, doubts))


def _with_doubts(identify: Callable[[list[Doubt]], Identified]) -> Identified:
    doubts: list[Doubt] = []
    try:
        with np.errstate(all="ignore"), naming_the_misfit(doubts):
            found = identify(doubts)
    finally:
        announce(doubts)
    return found._replace(estimate=found.estimate._replace(doubts=tuple(doubts)))


def _variant(samples: Samples, signals: Signals, options: Options, doubts: list[Doubt]) -> Identified:
    """Choose the estimator. What speaks against the log is added to `doubts`."""
    if once := single_steps(samples, signals.input_labels):
        try:
            return step_test.identify(samples, signals, options, doubts)
        except step_test.UndeterminedError as reason:
            message = (
                f"the log has a single step of {listing(once)}, which is too little excitation: {reason} Several steps "
                "of each control, up and down and at uneven intervals, will do in any case."
            )
        if options.order is None:
            raise InsufficientDataError(message)
        doubts.append(Doubt("unconfirmed", message))
    if options.order is None:
        return states.identify(batches_of(samples), signals, options, doubts)
    return outputs.identify(samples, signals, options, doubts)


def _smooth_inputs(samples: Samples) -> Array:
    """Mark the inputs that look like samples of a band-limited signal. The log cannot tell whether those were held."""
    changes = np.diff(samples.z[samples.n :])[:, samples.step_starts]
    fast = (np.diff(changes, _DIFFERENCES) ** 2).sum(axis=1) / math.comb(2 * _DIFFERENCES, _DIFFERENCES)
    return np.asarray((fast < _BAND_LIMITED * (changes**2).sum(axis=1)) & (np.median(np.abs(changes), axis=1) > 0))


def _if_smooth(samples: Samples, signals: Signals, options: Options, smooth: Array) -> tuple[Rival, ...]:
    """Return the model for inputs that run straight from one sample to the next, unless that reading has none."""
    message = (
        f"the log cannot tell whether {listing(np.array(signals.input_labels)[smooth].tolist())} was held between "
        "samples. If it was not, the controller is unstable. Give intersample='hold' for a command, and "
        "intersample='smooth' for the samples of a continuous signal."
    )
    few = replace(options, resamples=_RIVAL_RESAMPLES, estimator="auto")
    with np.errstate(all="ignore"), suppress(InsufficientDataError, np.linalg.LinAlgError):
        resamples = _variant(samples.interpolated(smooth), signals, few, []).estimate.resamples
        assert resamples is not None
        return (Rival(resamples, _STABLE_IF_SMOOTH, Doubt("not held", message)),)
    return ()
