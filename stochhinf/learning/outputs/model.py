"""The plan from a log of outputs to a plant with the fewest states, and the long models that vouch for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.signals import Signals
from ..._common.types import Array
from ...data.samples import Samples
from ...linalg.basics import square_root
from ...linalg.response import frequency_response
from ..diagnostics.signals import rounding_doubts
from ..doubts import Doubt
from ..estimate import Fitted
from ..operating_point import operating_point
from ..options import Identified, Options
from . import faults, summary
from .arx import EXCERPT, Predictor, choose_bases, fit_predictor, with_replicates
from .basis import Basis
from .dither import dithered
from .noise import find_noises
from .plant import Scaled, identified
from .realisation import Reduction, models_of, observer_form, reduction
from .record import Record
from .resonances import resonances_of
from .rivals import rivals_of
from .undamped import with_undamped_modes

_NOISE_SAMPLES = 200_000  # Enough to find any noise in the parameters that is material.
_FEW_LAGS = 8  # Too few to recover the digits that a log has lost to rounding.
_GROWTH = 1e4  # Over the whole log. A mode that would grow by less may be a drift.
_HELD_OUT = 0.25  # The end of the log that a figure predicts is this share of it,
_MOST_SHOWN = 2000  # and no more samples than a figure can show.


def identify(samples: Samples, signals: Signals, options: Options, doubts: list[Doubt]) -> Identified:
    """Return the plant. What speaks against the log is added to `doubts`."""
    record = dithered(logged := Record.of(samples, signals.state_labels + signals.input_labels))
    doubts += rounding_doubts(samples.window(0, min(len(record), EXCERPT)), signals.state_labels)
    (bases, outgrown), rng = choose_bases(record, options.tick), np.random.default_rng(options.entropy)
    if rounded := faults.rounding_feedback_doubts(record.excerpt(EXCERPT)):
        bases = [Basis(0.0, min(_FEW_LAGS, bases[0].memory))]
    else:
        resonances = resonances_of(bases[0], record.excerpt(EXCERPT), options.tick)
        bases = [replace(basis, resonances=resonances) for basis in bases]
    doubts += rounded
    # A slow mode that barely shows in the next sample is missed by the best model and by all of its replicates. Under
    # feedback it can be one that grows. So a model with such a mode is preferred, and most of all the one with a tail.
    fits = [fit_predictor(basis, record, options.tick) for basis in bases]
    fits = fits[int(np.argmax([_grows(fit) * (1 + bool(fit.basis.tail)) for fit in fits])) :]
    predictor = with_replicates(fits[0], options.resamples, rng)
    index, errors = predictor.missed(record)
    doubts += faults.doubts_of(predictor, record, index, errors, outgrown)
    doubts += faults.held_doubts(predictor.basis, logged.excerpt(EXCERPT))
    every = slice(None, None, 1 + len(index) // _NOISE_SAMPLES)
    noises = find_noises(predictor, record, index[every], errors[:, every])

    predictor, angles = with_undamped_modes(predictor), summary.angles_of(record)
    long = models_of(predictor, record.m, noises, rng)
    kept, within = reduction(predictor, options.order if isinstance(options.order, int) else None, angles)
    steady = -predictor.stack[:, :, :1], predictor.polynomial(predictor.stack, np.ones(1))[:, 0]
    point, wrong = operating_point(np.dstack(steady), record.center, record.scale, options.point, record.labels)
    doubts += wrong
    rivals = rivals_of(predictor, record, fits[1:], rng, options.tick)
    models = Scaled(*kept.cut_down(long), long, square_root(predictor.errors), rivals)
    fitted, order = _fitted(predictor, kept, record, angles), len(kept.correction)
    text = f"an ARX model that looks {predictor.basis.reach(1):.0f} samples back, cut down to {order} states"
    return identified(models, record, options, signals.name, point, fitted=fitted, summary=text, cut_short=not within)


def _grows(predictor: Predictor) -> bool:
    return bool(np.abs(np.linalg.eigvals(observer_form(predictor)[0])).max() > _GROWTH ** (1 / predictor.samples))


def _fitted(predictor: Predictor, kept: Reduction, record: Record, angles: Array) -> Fitted:
    """Return the short model's frequency response, and its prediction of the log's end if that is held out."""
    q, memory, z = record.q, predictor.basis.memory, np.exp(1j * angles)
    usable = np.flatnonzero(record.position >= memory)
    first = usable[-min(_MOST_SHOWN, int(_HELD_OUT * len(usable)))] - memory
    position = np.minimum(record.position[first:], np.arange(len(record) - first))
    end = replace(record, t=record.t[first:], s=record.s[:, first:], position=position)
    precision, crossed = predictor.precision, predictor.products[:-q, -q:]
    for _, past, present in predictor.basis.rows(end):
        precision, crossed = precision - past @ past.T, crossed - past @ present[:q].T
    without = replace(predictor, coefficients=np.linalg.lstsq(precision, crossed, rcond=None)[0].T, undamped=())
    short = reduction(without, len(kept.correction), angles)[0].of(without)
    prediction = summary.prediction(*short, without.coefficients[:, 0], end, memory)
    others, units = predictor.polynomial(predictor.stack[1:], z), record.scale[:q, None] / record.scale[q:]
    others = -np.linalg.solve(others[..., :q], others[..., q:])
    response = frequency_response(*kept.of(predictor), z)[..., q:]
    return summary.with_band(prediction, angles, record.step, units * response, units * others)
