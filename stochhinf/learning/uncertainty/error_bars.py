"""What the resamples say about a learned design, and about a refusal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..._common.validation import Array, frozen
from ...errors import (
    ConvergenceError,
    InfeasibleGammaError,
    InsufficientDataError,
    NotStabilizableError,
    StochHinfError,
    warn,
)
from ...iteration.game import Game
from ...iteration.routes import Design, Run, attains
from ...linalg.basics import BreakdownError, norm
from ..pipeline import Learned

LEAST_STABLE_SHARE = 0.9
_SECOND_OPINIONS = 30
_MORE = "Log for longer, or excite the inputs more strongly; errors fall as the square root of the logged time."


@np.errstate(all="ignore")
def evidence(learned: Learned, exact: Design, Lu: Array) -> dict[str, Any]:
    """Return the error bars of the `exact` design and the shares for the gain Lu, or refuse a gain that is in doubt."""
    game, d = learned.game.balanced()
    stable = [model for model in learned.models if model.scaled(d).loop(Lu * d, model.idle()[1]).is_stable()]
    share = len(stable) / learned.resamples
    if share < LEAST_STABLE_SHARE or not learned.plant.is_mean_square_stable(-Lu):
        raise InsufficientDataError(
            f"the data does not establish a stabilising gain: the learned one is mean-square stable in only "
            f"{share:.0%} of the resamples, and {LEAST_STABLE_SHARE:.0%} is needed. {_MORE}"
        )
    P = exact.P * d * d[:, None]
    Ps, Lus = _first_order(game, P, [other.scaled(d) for other in learned.games])
    P_stderr, K_stderr = Ps.std(axis=0, ddof=1), Lus.std(axis=0, ddof=1)
    # Gains are compared as controls of equal cost, acting on balanced states.
    price = np.sqrt(game.R.diagonal())[:, None]
    doubt = norm(price * K_stderr) / (norm(price * exact.Lu * d) + 1e-300)
    if not doubt < 1:
        raise InsufficientDataError(
            f"the data does not determine the gain: its standard error is {doubt:.2g} times its size, so even its sign "
            f"is unknown. The effect of the controls is lost in the noise. {_MORE}"
        )
    if doubt > 0.25 or share < 0.975:
        warn(
            f"the learned gain is uncertain: its standard error is {doubt:.0%} of its size, and it stabilises in "
            f"{share:.0%} of the resamples. {_MORE}"
        )
    if learned.game is not learned.model:
        _compare_estimators(learned, P, d, norm(P_stderr))
    return {
        "P_stderr": frozen(P_stderr / d / d[:, None]),
        "K_stderr": frozen(K_stderr / d),
        "stable_share": share,
        "gamma_share": sum(not game.reach or attains(model, Lu) for model in stable) / learned.resamples,
        "logged_time": learned.logged_time,
        "operating_point": learned.operating_point,
    }


def _first_order(game: Game, P: Array, others: Sequence[Game]) -> tuple[Array, Array]:
    """Return each other game's P and Lu, by one Newton step from P; near γ* some of them have no exact solution."""
    M = game.hamiltonian(P)
    Lu, Lv = M.best_control(), M.worst_disturbance()
    loop, Ps, Lus = game.loop(Lu, Lv), [], []
    for other in others:
        with suppress(BreakdownError):
            there = other.hamiltonian(P)
            change = loop.solve(there.under(Lu, Lv), 1e-6)
            moved = game.dynamics(change)
            Lus.append(Lu - np.linalg.solve(M.uu, there.ux + moved.ux + (there.uu + moved.uu) @ Lu))
            Ps.append(P + change)
    if len(Ps) < max(2, len(others) // 2):
        raise InsufficientDataError(f"most resamples of the data give no design at all. {_MORE}")
    return np.array(Ps), np.array(Lus)


def _compare_estimators(learned: Learned, P: Array, d: Array, stderr: float) -> None:
    """Warn if the integral estimator's P is further from the default one's than their errors explain."""
    with suppress(StochHinfError):
        other = Run(learned.model).solve().P * d * d[:, None]
        spread = _first_order(learned.model.scaled(d), other, [model.scaled(d) for model in learned.models])[0].std(
            axis=0
        )
        if norm(P - other) > 4 * math.hypot(stderr, norm(spread)) + 1e-3 * norm(other):
            warn(
                f"the integral estimator is biased on this data: its P differs from the default estimator's by "
                f"{norm(P - other) / norm(other):.1%}, far more than its error bars. Sensor noise, additive noise or "
                "a long sample time do that. Use estimator='auto'."
            )


@contextmanager
def explaining(learned: Learned) -> Iterator[None]:
    """Restate a refusal of the estimated game as what the data can tell."""
    more = _MORE + " The default estimator needs far less data." * (learned.game is not learned.model)
    try:
        yield
    except InfeasibleGammaError as refusal:
        gamma, least = 1 / learned.game.reach, refusal.gamma_min
        levels = [level for level in _least_levels(learned) if math.isfinite(level)]
        if len(levels) < LEAST_STABLE_SHARE * min(_SECOND_OPINIONS, len(learned.games)) or len(levels) < 2:
            raise InsufficientDataError(
                f"the data does not establish that the plant can be stabilised, let alone at gamma = {gamma:.7g}. "
                + more
            ) from None
        stderr = float(np.std(levels, ddof=1))
        hope = " More data may show that this gamma is attainable." * (least - gamma < 3 * stderr)
        raise InfeasibleGammaError(
            f"no controller attains gamma = {gamma:.7g} on the plant that the data shows; the least attainable level "
            f"is estimated as {least:.5g} ± {stderr:.2g} (one standard error). Choose a gamma above "
            f"{least + 3 * stderr:.4g}.{hope}",
            least,
            stderr,
        ) from None
    except (NotStabilizableError, ConvergenceError) as refusal:
        solved = np.mean([math.isfinite(level) for level in _least_levels(learned)])
        if isinstance(refusal, NotStabilizableError) and not solved:
            raise NotStabilizableError(f"by the data, and by every resample of it, {refusal}") from None
        if isinstance(refusal, ConvergenceError) and solved in (0, 1) and learned.game is learned.model:
            raise
        raise InsufficientDataError(
            f"the estimated game has no solution, but {solved:.0%} of the resamples have one, so the data does not "
            f"settle it. {more} The estimated game was refused because {refusal}"
        ) from None


def _least_levels(learned: Learned) -> Iterator[float]:
    for game in learned.games[:_SECOND_OPINIONS]:
        try:
            yield Run(game).least_gamma()
        except StochHinfError:
            yield math.inf
