"""What the data says of a gain: its error bars, its levels and the doubts about it; or that it must be refused."""

from __future__ import annotations

import math

import numpy as np

from ..._common.display import listing
from ..._common.types import TINY, Array, frozen
from ...errors import InsufficientDataError, StochHinfError
from ...games.game import Game
from ...linalg.basics import norm
from ...linalg.coordinates import Coordinates
from ...model.controller import Controller, state_feedback
from ...model.plant import Plant
from ...model.timing import Timing
from ...synthesis.evaluation import Evaluation
from ...synthesis.levels import is_stable
from ...synthesis.problem import Design, Settings
from ...synthesis.state_feedback import solve_game
from ...system import plant_of
from ..diagnostics.doubts import Doubt, announce, no_disturbance, refuting
from ..results import Evidence
from .error_bars import first_order_changes, standard_errors
from .learned import Learned
from .levels import levels
from .refusals import LEAST_STABLE_SHARE, MORE_DATA

# A gain is doubted if its standard error is above this share of its size, or it stabilises fewer of the resamples.
_UNCERTAIN, _SAFE_SHARE = 0.25, 0.975
# A fit to a random walk shows E|x|² decaying by up to this exponent over the log, and so do its resamples: that is
# Dickey and Fuller's bias. It matters where the gain has more than this relative standard error.
_DECAY_BY_CHANCE, _ROUGH = 20, 0.1
_MATERIAL = 0.05  # What the data leaves open matters if it could change P or the gain by this share.
# Two estimators disagree beyond this many standard errors, and this share of P that the quadrature may cost.
_DISAGREEMENT, _QUADRATURE_ERROR = 4, 1e-3


@np.errstate(all="ignore")
def evidence(learned: Learned, exact: Design, Lu: Array) -> Evidence:
    """Return the error bars of the `exact` design, and the rest for the gain Lu."""
    change = learned.game.balancing()
    game, gain, undisturbed = learned.game.transformed(change), change.outputs(Lu), learned.game.zero_policies()[1]
    pairs = zip(learned.models, learned.cautious, strict=True)
    stable = [
        (model, Lu) for model, noisier in pairs if noisier.transformed(change).operator(gain, undisturbed).is_stable()
    ]
    share = len(stable) / learned.resamples
    if share < LEAST_STABLE_SHARE or not is_stable(learned.model, Lu):
        raise InsufficientDataError(
            f"the data does not establish a stabilising gain: the learned one is mean-square stable in only "
            f"{math.floor(100 * share)}% of the resamples, and {LEAST_STABLE_SHARE:.0%} is needed. {MORE_DATA}"
        )
    P = change.form(exact.P)
    P_stderr, K_stderr = standard_errors(game, P, [other.transformed(change) for other in learned.games])
    # Gains are compared as controls of equal cost, acting on balanced states.
    price = np.sqrt(game.R.diagonal())[:, None]
    gain_size = norm(price * change.outputs(exact.Lu)) + TINY
    relative_error = norm(price * K_stderr) / gain_size
    if not relative_error < 1:
        raise InsufficientDataError(
            f"the data does not determine the gain: its standard error is {relative_error:.2g} times its size, so even "
            f"its sign is unknown. The effect of the controls is lost in the noise. {MORE_DATA}"
        )
    of_P, of_Lu = first_order_changes(
        game, P, [other.transformed(change) for other in _with_blind_noise(learned, exact.P)]
    )
    changes = [norm(step) / (norm(P) + TINY) for step in of_P]
    changes += [norm(price * step) / gain_size for step in of_Lu]
    plant, disturbed = learned.plant, learned.plant.ndisturbances > 0
    doubts = announce(
        _uncertainty_doubts(learned, relative_error, share)
        + _short_log_doubts(learned, Lu, relative_error)
        + _blind_noise_doubts(max(changes, default=0.0), relative_error)
        + _bias_doubts(learned, P, change, norm(P_stderr))
        + _sample_time_doubts(learned, Lu)
        + ([no_disturbance(1 / game.inverse_gamma)] if game.inverse_gamma and not disturbed else [])
    )
    attaining, bound = levels(stable, learned.resamples, learned.executor) if disturbed else (0.0, math.inf)
    return Evidence(
        P_stderr=frozen(change.inverse.form(P_stderr)),
        K_stderr=frozen(change.inverse.outputs(K_stderr)),
        stable_share=share,
        gamma_share=attaining if game.inverse_gamma else share,
        gamma_bound=bound,
        logged_time=learned.logged_time,
        logged_step=learned.sample_time,
        operating_point=tuple(np.split(frozen(learned.operating_point), np.cumsum(plant.B1.shape))),
        doubts=(*learned.doubts, *doubts),
    )


def _uncertainty_doubts(learned: Learned, relative_error: float, share: float) -> list[Doubt]:
    if relative_error <= _UNCERTAIN and share >= _SAFE_SHARE:
        return []
    message = (
        f"the learned gain is uncertain: its standard error is {relative_error:.0%} of its size, and it stabilises in "
        f"{share:.0%} of the resamples."
    )
    if all(doubt.kind == "unconfirmed" for doubt in refuting(learned.doubts)):
        message += f" {MORE_DATA}"
    return [Doubt("uncertain", message)]


def _short_log_doubts(learned: Learned, Lu: Array, relative_error: float) -> list[Doubt]:
    """Doubt a rough gain whose loop is slower than the log is long."""
    if relative_error <= _ROUGH or refuting(learned.doubts):
        return []
    rate = learned.model.decay_rate(Lu)
    if rate * learned.logged_time >= _DECAY_BY_CHANCE:
        return []
    message = (
        f"the log cannot confirm that the loop is stable: its {learned.logged_time:.3g} s are too short beside the "
        f"slowest mode, which decays at the rate {rate:.3g}. In such a log, a mode that grows can pass for one that "
        "decays. Log for longer."
    )
    return [Doubt("unconfirmed", message)]


def _with_blind_noise(learned: Learned, P: Array) -> list[Game]:
    """Return the game with as much noise as could hide in each blind form; at this P, that is a change of weights."""
    game, plant, (n, m) = learned.game, learned.game.unsampled(), learned.plant.B1.shape
    cost, u = float(np.vdot(P[:n, :n], learned.quiet_noise)), slice(n, n + m)
    forms = [cost * form for form in learned.blind_forms]
    return [game.reweighted(plant.Q + W[:n, :n], plant.N + W[:n, u], plant.R + W[u, u]) for W in forms]


def _blind_noise_doubts(change: float, relative_error: float) -> list[Doubt]:
    if change <= max(_MATERIAL, relative_error):
        return []
    message = (
        f"the data leaves a part of the noise undetermined, and that part could change the design by {change:.0%}. An "
        "input with only two levels does this: noise that grows with it looks like additive noise. Excite each input "
        "at three levels or more."
    )
    return [Doubt("undetermined noise", message)]


def _bias_doubts(learned: Learned, P: Array, change: Coordinates, stderr: float) -> list[Doubt]:
    """Doubt an integral estimate that is further from the default one than their errors explain."""
    if not learned.game.is_estimate:
        return []
    try:
        other = change.form(solve_game(learned.model, Settings()).P)
        spread = standard_errors(
            learned.model.transformed(change), other, [model.transformed(change) for model in learned.models]
        )[0]
    except StochHinfError:
        return []
    if norm(P - other) <= _DISAGREEMENT * math.hypot(stderr, norm(spread)) + _QUADRATURE_ERROR * norm(other):
        return []
    message = (
        f"the integral estimator is biased on this data: its P differs from the default estimator's by "
        f"{norm(P - other) / norm(other):.1%}, far more than its error bars. Sensor noise and controls with only "
        "two levels do that, and with interval= so do additive noise and a long sample time. Use estimator='auto'."
    )
    return [Doubt("bias", message)]


def _sample_time_doubts(learned: Learned, Lu: Array) -> list[Doubt]:
    """Doubt a continuous gain that cannot run at the log's own rate, and any gain that a hidden delay would upset."""
    plant, h = plant_of(learned.plant), learned.sample_time
    held = state_feedback(plant, Lu, None if plant.dt else learned.timing or Timing(h))
    if not (plant.dt or learned.timing):
        growth = Evaluation(plant, held).growth()
        if not growth < 1:
            message = (
                f"the gain is not mean-square stable when it is held for the log's sample time of {h:.4g} s: E|x|² "
                f"then grows by the factor {growth:.3g} in each sample. Design for the controller's rate, as "
                f"ModelFreePI(sample_time={h:.4g}) does for the log's, or run the controller faster than the log."
            )
            return [Doubt("sample time", message)]
    if not (learned.prompt.all() or refuting(learned.doubts) or _stands_a_late_sample(learned, plant, held)):
        late = listing([plant.names.controls[i] for i in np.flatnonzero(~learned.prompt)])
        message = (
            f"the log cannot rule out that {late} acts 1 sample late, and then this gain would be unstable. Change "
            "that input more often, or raise R for a gentler gain."
        )
        return [Doubt("unconfirmed", message)]
    return []


def _stands_a_late_sample(learned: Learned, plant: Plant, held: Controller) -> bool:
    """Tell whether the loop is stable if the controls that may do so act one sample of the log later."""
    later, late = held._replace(delay=held.delay + learned.sample_time), np.diag(~learned.prompt).astype(float)
    if learned.timing is None:
        later = held._replace(A=0 * late, B=held.D, C=late, D=held.D - late @ held.D)
    loop = Evaluation(plant, later.named())
    return loop.game.seems_stable(loop.Lu)
