"""The search for the proof that no gain stabilises a plant, in each of its `quotients`.

A mode on the edge of stability allows no strict inequality; there the certificate is the mode itself.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..certificates.unstabilizable import proves_growth
from ..errors import ConvergenceError
from ..games.frame import Frame, in_any_frame
from ..games.game import Candidate
from ..games.model_game import ModelGame
from ..linalg.basics import BreakdownError, identity, is_positive, norm, symmetric
from ..linalg.coordinates import cascade, links, stage_balancing
from ..linalg.noisefree import Doubling
from ..linalg.stability import stage_decay_rate
from .quotients import ROUND_OFF, Quotient, centred_poles, growth_rates
from .shifts import shifted_regulators, with_full_weight

_SHARES = (0.999, 0.9, 0.5, 0.0)  # Of a computed rate of growth; the first that can be proved is given.
_MARGINS = 3  # A certificate is sought this many margins below the shift, once that is positive,
_STEPS = 3  # by so many steps of policy iteration.
_POWER_STEPS = 30  # A clear growth shows within so many.
_TAKEN_OFF = 0.005  # Each takes off this share of the rate. Less makes the iteration slow, and more erratic.
_POWER_SHIFT = 0.5  # Its solves are shifted by this share of the rate; less makes it erratic too.
_POWER_ACCURACY = 1e-3  # Of those solves; the result is proved anyway.
_ACCURACY = 1e-9  # The certificate is far larger in one direction than the margin by which it holds.


class Growth(NamedTuple):
    """E|x|² grows at the `rate` or faster, mostly in the states with the largest `participation`.

    The controls do not reach those states at all, unless they are `reached` but bring too much noise.
    """

    rate: float
    participation: Array
    reached: bool


def find_growth(quotients: Iterable[Quotient], thoroughly: bool = False) -> Growth | None:
    """Return a proved growth that no control can prevent, or None if none was found.

    The quick search finds one that is clear, and the thorough one also that of a plant near the limit.
    """
    for quotient in quotients:
        with suppress(BreakdownError, ConvergenceError):
            growth = _through_noise(quotient, thoroughly) if quotient.plant.B1.size else _unreached(quotient)
            if growth is not None:
                return growth
    return None


def _unreached(quotient: Quotient) -> Growth | None:
    V, plant, terms = quotient
    found = []
    for states in cascade(links(plant.A, plant.C)):
        stage = plant.stage(states)
        change = stage_balancing(stage.A, stage.C)
        A, C = change.dynamics(stage.A), change.dynamics(stage.C)
        # The mean of a multiple pole counts, since rounding scatters its copies to both sides.
        mean, discrete = C[0] if plant.discrete else A, plant.discrete
        found_rate = growth_rates(np.linalg.eigvals(mean), discrete).max()
        true_rate = growth_rates(centred_poles(mean)[0], discrete).max()
        growth = -stage_decay_rate(A, C, discrete) - (found_rate - true_rate)
        participation = (V[:, states] ** 2).sum(axis=1)
        round_off = ROUND_OFF * (norm(terms[states][:, states]) + norm(C) ** 2)
        rates = (share * growth for share in _SHARES if growth > round_off)
        rate = next((rate for rate in rates if _grows_by_itself(stage, rate)), None)
        if rate is not None or abs(growth) <= round_off:
            found.append(Growth(rate or 0.0, participation, reached=False))
    return max(found, key=lambda growth: growth.rate, default=None)


def _grows_by_itself(plant: ModelGame, rate: float) -> bool:
    def task(frame: Frame) -> bool:
        game = frame.game.shifted(rate)
        P = -game.operator(*game.zero_policies(), stable_only=False).solve_strictly(np.ones(len(game.Q)))[0]
        return proves_growth(frame, P, rate)

    try:
        return in_any_frame(Frame.of(plant), task)
    except BreakdownError:
        return False


def _through_noise(quotient: Quotient, thoroughly: bool) -> Growth | None:
    plant = quotient.plant
    frame = Frame.of(plant.reweighted(plant.Q, plant.N, np.diag((plant.D**2).sum(axis=(0, 1)))))
    if thoroughly:
        return in_any_frame(frame, lambda frame: _follow_shifts(frame, quotient.V))
    return _power_iteration(frame, quotient.V)


def _power_iteration(frame: Frame, V: Array) -> Growth | None:
    """Seek the P whose mean grows fastest under the best control, with noise-free solves alone.

    That P may be singular. A little is taken off in each step, which makes it negative where nothing grows.
    """
    game = frame.model
    P = eye = identity(len(game.A))
    for _ in range(_POWER_STEPS):
        P = P / norm(P)
        M = game.dynamics(P)
        Lu = M.best_control()
        change, drift = symmetric(M.xx + M.ux.T @ Lu), game.A + game.B1 @ Lu
        rate = float(np.vdot(change, P))
        if rate > 0 and is_positive(change - rate / 2 * P) and proves_growth(frame, P, rate / 2):
            return _growth(frame, V, P, rate / 2)
        change -= _TAKEN_OFF * abs(rate) * P.trace() / len(P) * eye
        shift = max(rate, 2 * np.linalg.eigvals(drift).real.max()) + _POWER_SHIFT * abs(rate)
        P = P + Doubling(drift - shift / 2 * eye, _POWER_ACCURACY)(np.vdot(change, P) * P - change)
    return None


def _growth(frame: Frame, V: Array, mode: Array, rate: float) -> Growth:
    mode = frame.restore_form(mode)
    return Growth(rate, np.abs((V @ mode * V).sum(axis=1)), reached=True)


def _follow_shifts(frame: Frame, V: Array) -> Growth | None:
    """Approach the least growth from above. Just below it, the regulator with negated weights gives a certificate."""
    regulator = with_full_weight(frame.game)
    negated, (Lu, Lv) = regulator.reweighted(-regulator.Q, regulator.N, -regulator.R), regulator.zero_policies()
    for step in shifted_regulators(regulator, Lu):
        if step.margin > step.shift:
            break
        rate, Lu = step.shift - _MARGINS * step.margin, step.gain
        game = negated.shifted(rate)
        with suppress(BreakdownError):
            for _ in range(_STEPS if rate > 0 else 0):
                defect = game.hamiltonian(0 * game.Q).defect(Lu, Lv)
                P = game.operator(Lu, Lv, stable_only=False).solve(defect, _ACCURACY)
                if proves_growth(frame, P, rate):
                    return _growth(frame, V, step.P, rate)
                Lu = Candidate.at(game, P).Lu
    return None
