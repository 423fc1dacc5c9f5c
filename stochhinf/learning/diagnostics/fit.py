"""Checks of a log before it is trusted: is every signal excited, and does a linear model in these states explain it?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._common.display import listing
from ..._common.validation import Array, check_type
from ...data.excitation import NOT_EXCITED, REDUNDANT, own_shares
from ...data.samples import Samples
from ...data.trajectory import TrajectoryData, samples_of
from ...errors import InsufficientDataError, warn
from ..batches import from_log
from ..estimation.covariance import products, size_of
from ..estimation.pilot import fit_guide
from ..estimation.sensor_noise import past_sum
from ..estimation.steps import Guide, Steps

if TYPE_CHECKING:
    import pandas as pd

MAX_SIGNALS = 40
_TOLERATED = 0.02
_SIGNIFICANT = 4.5
_AHEAD = 0.8
_MOST_STEPS = 50_000


def check_signals(count: int) -> None:
    """Refuse more signals than the regressions, whose size grows with the fourth power, can take."""
    if count > MAX_SIGNALS:
        raise ValueError(f"there are {count} states and inputs; the limit for learning is {MAX_SIGNALS}. Use fewer.")


def check_excitation(samples: Samples, labels: Sequence[str]) -> None:
    """Raise `InsufficientDataError` unless there are enough steps, and every signal moves on its own."""
    n, k = samples.n, 1 + samples.n + samples.m
    check_signals(len(labels))
    steps, unknowns = len(samples.t) - len(samples.lengths), max(k * (k + 1) // 2, 1 + len(labels))
    if steps < 20 + 3 * unknowns:
        raise InsufficientDataError(
            f"the data has {steps} steps, so its rank is at most {steps}; the rank needed is {unknowns}, and error "
            f"bars need at least {20 + 3 * unknowns} steps. Log for longer, or log more runs."
        )
    shares, rank = own_shares(samples)
    idle = [label for label, share in zip(labels[n:], shares[n:], strict=True) if share <= NOT_EXCITED]
    found = f"The signals have rank {min(rank, len(labels) - 1)}, and {len(labels)} is needed."
    if idle:
        spare = " A disturbance that never acted can be left out." * bool(set(idle) & set(labels[k - 1 :]))
        raise InsufficientDataError(
            f"the input{'s' * (len(idle) > 1)} {listing(idle)} {'are' if idle[1:] else 'is'} not excited: constant, or "
            f"no more than feedback of the states or a copy of another input. {found} Add an independent exploration "
            f"signal, such as random noise, to each.{spare}"
        )
    idle = [label for label, share in zip(labels[:n], shares[:n], strict=True) if share <= REDUNDANT]
    if idle:
        raise InsufficientDataError(
            f"the states {listing(idle)} are not excited: constant, or a linear function of the other signals. {found} "
            "Start the runs from different states, or leave out a state that repeats others."
        )


def check_fit(data: TrajectoryData) -> pd.DataFrame:
    """Test on held-out data whether a linear model in these states explains a log, and warn if it does not.

    A richer model, which also has earlier samples and nonlinear terms, is fitted to half of the log. If it predicts
    the other half better than the linear one, then a state is missing or the plant is nonlinear. `ModelFreePI` runs
    this test too.

    Parameters
    ----------
    data : TrajectoryData
        The log.

    Returns
    -------
    pandas.DataFrame
        For each state: the share of its predictable motion that the linear model ``missed``, the ``significance`` of
        that in standard errors, and whether it ``fits``: up to 2% may be missed, or 4.5 standard errors.

    Raises
    ------
    InsufficientDataError
        If the log is too short, or a signal is not excited.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal((1, 20, 200))
    >>> data = sh.StochasticLinearSystem(-1, 1, C=0.2).simulate(np.linspace(0, 4, 200), 1, u=u, seed=0)
    >>> bool(sh.check_fit(data)["fits"].all())
    True
    """
    import pandas as pd

    check_type("data", data, TrajectoryData)
    pilot = from_log(samples_of(data)).pilot
    check_excitation(pilot, data.state_labels + data.input_labels)
    guide = fit_guide(pilot)
    return pd.DataFrame(held_out(guide, pilot, guide.steps(pilot), data.state_labels), index=data.state_labels)


def held_out(guide: Guide, samples: Samples, steps: Steps, states: Sequence[str]) -> dict[str, Array]:
    """Run the test of `check_fit`, and return its columns."""
    y = guide.view @ steps.instruments
    weight = (steps.age > 0) / np.sqrt(guide.covariance.level(y) * steps.ratio)
    # Stretches of 500 steps thin a long sample out; the terms use nothing later than the instruments do.
    kept = np.flatnonzero(np.arange(len(weight)) // 500 % (1 + len(weight) // _MOST_STEPS) == 0)
    linear, now = guide.whiten @ steps.instruments[:, kept], steps.instruments[1:, kept]
    bent = products(y[1:, kept]) if guide.k <= 13 else now**2
    earlier = [past_sum(steps.z, memory, steps.age)[1:, kept] for memory in (0.0, 0.8, 0.97)]
    bent = np.vstack([bent / np.sqrt(1 + size_of(y[:, kept]) / 4), now**3 / (1 + now**2 / 4)])
    e = steps.e
    if guide.sensor is not None:
        # Sensor noise cancels in the mean of the coming steps, and what the model misses does not.
        left = np.repeat(samples.lengths - 2, samples.lengths - 1) - steps.age
        e = (1 - _AHEAD) * (e + _AHEAD * past_sum(e[:, ::-1], _AHEAD, left[::-1])[:, ::-1])
    rich, e = np.vstack([linear, bent, *earlier]) * weight[kept], e[:, kept] * weight[kept]

    half = np.arange(len(kept)) * 16 // len(kept) % 2 == 0
    gained = np.zeros(e.shape)
    for train, test in (half, ~half), (~half, half):
        plain, better = (
            _regress(terms[:, train], e[:, train]) @ terms[:, test] for terms in (rich[: len(linear)], rich)
        )
        gained[:, test] = (better - plain) * (e[:, test] - plain)
    # Neighbours may be correlated, so they are summed; and each half serves twice, which doubles the variance.
    gained = np.add.reduceat(gained, np.arange(0, len(kept), 1 if guide.sensor is None else 10), axis=1)
    significance = gained.sum(axis=1) / np.sqrt(2 * len(gained.T) * gained.var(axis=1) + 1e-300)
    motion = (guide.transition[guide.x] @ steps.instruments[:, kept] - now[: guide.n]) * weight[kept]
    unexplained = gained.sum(axis=1).clip(0)
    missed = np.sqrt(unexplained / (unexplained + (motion**2).sum(axis=1) + 1e-300))
    fits = (missed <= _TOLERATED) | (significance <= _SIGNIFICANT)
    if not fits.all():
        warn(
            f"a linear model in these states does not explain the log: on held-out data it misses "
            f"{missed[~fits].max():.0%} of the predictable motion of {listing(list(np.array(states, object)[~fits]))}. "
            "A state may be missing (a lag, a delay), or the plant is nonlinear over this range. Error bars do not "
            "cover that; log more states, or stay nearer to the operating point."
        )
    return {"missed": missed, "significance": significance, "fits": fits}


def _regress(terms: Array, targets: Array) -> Array:
    gram = terms @ terms.T
    size = np.sqrt(gram.diagonal()) + 1e-150
    return (
        np.linalg.solve(gram / size / size[:, None] + 1e-9 * np.eye(len(gram)), terms @ targets.T / size[:, None]).T
        / size
    )
