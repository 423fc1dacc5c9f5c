"""What the data says of a controller: its error bars, its levels and the doubts about it, or a refusal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY, Array, frozen
from ...controllers import at_timing
from ...errors import InsufficientDataError
from ...games.game import Game
from ...games.sensitivity import first_order_changes
from ...linalg.basics import norm
from ...linalg.coordinates import Coordinates
from ...model.timing import SAME_TIME
from ...synthesis.evaluation import Evaluation
from ...synthesis.problem import Design, controller_of
from ..doubts import MORE_DATA, Doubt, announce, no_disturbance, refuting
from ..estimate import Estimate, Evidence
from ..resamples import Models
from .choice import TRIED
from .levels import shares
from .refusals import LEAST_STABLE_SHARE
from .trials import Trials

_SAFE_SHARE = 0.975  # A controller that stabilises fewer of the resamples is doubted.
_UNCERTAIN = 0.25  # So is a gain whose standard error is above this share of its size.
# A fit to a random walk shows E|x|² decaying by up to this exponent over the log, and so do its resamples. That is
# the bias of Dickey and Fuller (J. Am. Stat. Assoc. 74, 1979).
_DECAY_BY_CHANCE = 20
_BIASED_SPREAD = 3  # Resamples that are so many times as far from the estimate cover that bias.
_MATERIAL = 0.05  # What the data leaves open matters if it could change P or the gain by this share.
_MISJUDGED = 1.25  # A model misjudges its loop if the long one finds a cost that differs by this factor.
# More of the same log does not show what it never excites.
_EXCITE = "Raise R, or excite the inputs with larger steps, short and long. An integrator also needs a steady gain."


class Solved(NamedTuple):
    """A game of state feedback, the same for some resamples, and its `exact` solution."""

    game: Game
    others: Sequence[Game]
    exact: Design

    @classmethod
    def of(cls, trials: Trials, exact: Design) -> Solved:
        """Return those of the default estimator."""
        return cls(trials.problem.game(), trials.games if trials.estimate.resamples else (), exact)


@np.errstate(all="ignore")
def evidence(trials: Trials, design: Design, solved: Solved | None, gamma: float) -> Evidence:
    """Return it, and announce the new doubts. `gamma` is the user's; the problem has inf if nothing disturbs it."""
    estimate, names, (x0, u0, v0) = trials.estimate, trials.problem.plant.names, trials.estimate.operating_point
    point = x0, u0, frozen(np.pad(v0, (0, len(names.disturbances) - len(v0))))
    logged = estimate.logged_time, estimate.logged_step, point
    if estimate.resamples is None:
        return Evidence(None, None, None, None, None, *logged, estimate.doubts, estimate.fitted)
    # A model's innovations alone count as disturbances only if a level is asked of them.
    disturbed = len(v0) + len(names.errors) > len(x0) * bool(estimate.fitted and math.isinf(trials.problem.gamma))
    share, attaining, bound = shares(trials, design, disturbed)
    doubts = _share_doubts(trials, share, solved is None)
    P_stderr, K_stderr = (None, None) if solved is None else _error_bars(estimate, solved, share, doubts)
    doubts += trials.shortfalls(design)
    if isinstance(estimate.resamples, Models):
        doubts += _order_doubts(trials, design, estimate.resamples) if estimate.cut_short else []
    else:
        doubts += _short_log_doubts(trials, design) + _timing_doubts(trials, design)
    doubts += [no_disturbance(gamma)] if math.isfinite(gamma) and not disturbed else []
    announce(doubts)
    levels = share, attaining if math.isfinite(gamma) else share, bound
    return Evidence(P_stderr, K_stderr, *levels, *logged, (*estimate.doubts, *doubts), estimate.fitted)


def _share_doubts(trials: Trials, share: float, sensors: bool) -> list[Doubt]:
    needed = LEAST_STABLE_SHARE if share < LEAST_STABLE_SHARE else _SAFE_SHARE
    found = (
        f"a stabilising {'controller' if sensors else 'gain'}: the one that was found is mean-square stable in only "
        f"{math.floor(100 * share)}% of the resamples, and {100 * needed:g}% is needed. "
        f"{MORE_DATA if trials.estimate.fitted is None else _EXCITE}"
    )
    if share < LEAST_STABLE_SHARE:
        raise InsufficientDataError(f"the data does not establish {found}")
    return [Doubt("unconfirmed", f"the log cannot confirm {found}")] if sensors and share < _SAFE_SHARE else []


def standard_errors(game: Game, P: Array, others: Sequence[Game], change: Coordinates) -> tuple[Array, Array]:
    """Return that of each entry of P and of the gain, in the coordinates `change`, given the games of the resamples."""
    of_P, of_Lu = first_order_changes(game, P, others, change)
    if len(of_P) < max(2, len(others) // 2):
        raise InsufficientDataError(f"most resamples of the data give no design at all. {MORE_DATA}")
    return of_P.std(axis=0, ddof=1), of_Lu.std(axis=0, ddof=1)


def _error_bars(estimate: Estimate, solved: Solved, share: float, doubts: list[Doubt]) -> tuple[Array, Array]:
    """Return the standard errors of P and of the gain. What the data leaves open of them is added to `doubts`."""
    game, P, change = solved.game, solved.exact.P, solved.game.balancing()
    P_stderr, K_stderr = standard_errors(game, P, solved.others, change)
    # Gains are compared as controls of equal cost, acting on balanced states.
    price = np.sqrt(game.R.diagonal())[:, None]
    gain_size = norm(price * change.outputs(solved.exact.Lu)) + TINY
    relative_error = norm(price * K_stderr) / gain_size
    if not relative_error < 1:
        raise InsufficientDataError(
            f"the data does not determine the gain: its standard error is {relative_error:.2g} times its size, so even "
            f"its sign is unknown. The effect of the controls is lost in the noise. {MORE_DATA}"
        )
    if relative_error > _UNCERTAIN or share < _SAFE_SHARE:
        message = (
            f"the learned gain is uncertain: its standard error is {relative_error:.0%} of its size, and it stabilises "
            f"in {share:.0%} of the resamples."
        )
        doubts.append(Doubt("uncertain", message if refuting(estimate.doubts) else f"{message} {MORE_DATA}"))
    of_P, of_Lu = first_order_changes(game, P, _with_blind_noise(estimate, solved), change)
    changes = [norm(dP) / (norm(change.form(P)) + TINY) for dP in of_P] + [norm(price * dL) / gain_size for dL in of_Lu]
    if max(changes, default=0.0) > max(_MATERIAL, relative_error):
        message = (
            "the data leaves a part of the noise undetermined, and that part could change the design by "
            f"{max(changes):.0%}. An input with only two levels does this: noise that grows with it looks like "
            "additive noise. Excite each input at three levels or more."
        )
        doubts.append(Doubt("undetermined noise", message))
    return frozen(change.inverse.form(P_stderr)), frozen(change.inverse.outputs(K_stderr))


def _with_blind_noise(estimate: Estimate, solved: Solved) -> list[Game]:
    """Return the game with as much noise as could hide in each blind form; at this P, that is a change of weights."""
    plant, n, games = solved.game.unsampled(), len(estimate.quiet_noise), []
    for form in estimate.blind_forms:
        W = np.vdot(solved.exact.P[:n, :n], estimate.quiet_noise) * form
        x, u = np.eye(len(plant.Q), n), slice(n, n + len(plant.R))
        games.append(solved.game.reweighted(plant.Q + x @ W[:n, :n] @ x.T, plant.N + x @ W[:n, u], plant.R + W[u, u]))
    return games


def _order_doubts(trials: Trials, design: Design, long: Models) -> list[Doubt]:
    """Doubt a model that has too few states to tell the cost of its own loop."""
    told, cost = trials.loops(design).cost(), trials.loops(design, long.part(slice(1))).cost()
    if told / _MISJUDGED <= cost <= told * _MISJUDGED:
        return []
    found = f"has {cost / told:.3g} times the cost that it predicts" if math.isfinite(cost) else "is unstable"
    message = (
        f"a model of order {trials.problem.plant.physical} does not explain the log: on a longer one, its loop "
        f"{found}. Raise order, or give order='auto'."
    )
    return [Doubt("misfit", message)]


def _short_log_doubts(trials: Trials, design: Design) -> list[Doubt]:
    """Doubt a loop that is slower than the log is long, unless it is stable with room for the bias of such a fit."""
    estimate, problem = trials.estimate, trials.problem
    rate = Evaluation(problem.plant, controller_of(problem, design)).decay_rate()
    if refuting(estimate.doubts) or rate * estimate.logged_time >= _DECAY_BY_CHANCE:
        return []
    if trials.stable(design, trials.resamples.part(TRIED, _BIASED_SPREAD)).mean() >= _SAFE_SHARE:
        return []
    message = (
        f"the log cannot confirm that the loop is stable: its {estimate.logged_time:.3g} s are too short beside the "
        f"slowest mode, which decays at the rate {rate:.3g}. In such a log, a mode that grows can pass for one that "
        "decays. Log for longer."
    )
    return [Doubt("unconfirmed", message)]


def _timing_doubts(trials: Trials, design: Design) -> list[Doubt]:
    """Doubt a continuous controller that cannot run at the log's own rate, and any that a hidden delay would upset."""
    estimate, plant = trials.estimate, trials.problem.plant
    h, controller = estimate.logged_step or 0.0, controller_of(trials.problem, design)
    if not controller.dt:
        controller = at_timing(plant, controller, h, None, "K")
        if not (growth := Evaluation(plant, controller).growth()) < 1:
            message = (
                f"the gain is not mean-square stable when it is held for the log's sample time of {h:.4g} s: E|x|² "
                f"then grows by the factor {growth:.3g} in each sample. Design for the controller's rate, as "
                f"ModelFreePI(sample_time={h:.4g}) does for the log's, or run the controller faster than the log."
            )
            return [Doubt("sample time", message)]
    missing = max(0.0, estimate.delay - controller.delay)
    if refuting(estimate.doubts) or missing + estimate.lateness <= SAME_TIME * h:
        return []
    later = controller._replace(delay=controller.delay + missing + estimate.lateness)
    loop = Evaluation(plant, controller.queued(math.ceil(later.delay / h - SAME_TIME)) if plant.dt else later.named())
    if loop.game.seems_stable(loop.Lu):
        return []
    message = (
        f"the log cannot rule out that the controls act {estimate.lateness:.2g} s late, and then this gain would be "
        "unstable. Change the inputs more often, or raise R for a gentler gain."
    )
    if missing:
        message = f"the logged commands acted late, and then this gain is unstable. Give delay={estimate.delay:.4g}."
    return [Doubt("unconfirmed", message)]
