"""What can be asked of a closed loop: each measure returns a value, and what computes its slope in the loop's rows.

They guide the search, and prove nothing. Each breaks down on a loop for which it has no finite value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..._common.types import TINY, Array
from ...games.frame import Frame
from ...games.model_game import ModelGame
from ...games.root import Root
from ...linalg import stability
from ...linalg.basics import BreakdownError, identity, inverse, norm, transposed
from ...linalg.coordinates import Coordinates
from ...linalg.lyapunov import lyapunov
from ...linalg.peak import peak, peak_slope
from ..branch.continuation import Continuation, ContinuationPoint
from ..policy_iteration import Rules, newton
from .loop import Loop, OpenLoop

_TOL = 1e-10  # The residual of each evaluation, far below what a step gains.
_ACCURACY = 1e-6  # Of its Lyapunov solves.
_PATIENCE = 3  # Newton steps without progress, after which the level counts as not attained.
_MAX_NEWTON_STEPS = 40  # An evaluation starts from the last one, and mostly needs a few.
_NEAR = 1e-2  # Within this share of θ from the end of a branch, its distance is known
_DOUBT = 2.0  # to within this factor. That decides most trials of a line search.
_NEAREST = 1e-6  # The others go on to this share. The slope is then wrong by its root.
_BESIDE = 1e-7  # The slowest mode is singled out by a shift that is this share of the loop's rate beyond it.
EDGE = 1e-13  # A pole that decays at less than this share of the plant's rate is stable only by round-off.
_FAST = 10.0  # Poles count as extreme from this multiple of the plant's rate,
_FASTEST = 1e4  # and from this one by their square, which bounds them even where the level would fall to 0.
_SLOW = 1e-3  # They also do if they decay at less than this multiple.

Slope = Callable[[], Array]
# It is given a ceiling and a floor. Above the one or below the other, any such value will do.
Measure = Callable[[Loop, float, float], tuple[float, Slope]]


def mean_growth(loop: Loop, *_: float) -> tuple[float, Slope]:
    """Return half the rate at which the square of the mean grows: in continuous time, the spectral abscissa."""
    slowest = np.arange(loop.n) == loop.decays.argmin()
    return -loop.decays.min(), lambda: loop.slope_of_poles(slowest * (loop.poles.conj() if loop.discrete else 1))


def growth(loop: Loop, *_: float) -> tuple[float, Slope]:
    """Return half the rate at which E|x|² grows."""
    loop, factors = loop.balanced()
    game = loop.game()
    rate = -stability.stage_decay_rate(game.A, game.C, game.discrete, loop.blocks)

    def slope() -> Array:
        A = game.A - (rate + _BESIDE * game.rate) / 2 * identity(loop.n)
        pairs = (A, game.C), (A.T, transposed(game.C))
        P, S = (lyapunov(*pair, blocks=loop.blocks).solve(identity(loop.n), _ACCURACY) for pair in pairs)
        return factors * loop.slope_of_form(P, np.pad(S, (0, game.B2.shape[1]))) / (2 * np.vdot(P, S))

    return rate / 2, slope


def extremity(loop: Loop, *_: float) -> tuple[float, Slope]:
    """Return about the sum of the logarithms of the factors by which poles are too fast, or too near to instability."""
    poles, decays = loop.poles, loop.decays
    if not decays.min() > EDGE:
        raise BreakdownError("the loop is unstable")
    squares = 0 * decays if loop.discrete else np.abs(poles) ** 2
    value = (np.log1p(_SLOW / decays) + np.log1p(squares / _FAST**2) / 2 + squares / _FASTEST**2).sum()

    def slope() -> Array:
        slow, fast = _SLOW / (decays * (decays + _SLOW)), 1 / (_FAST**2 + squares) + 2 / _FASTEST**2
        return loop.slope_of_poles(slow * poles.conj() if loop.discrete else slow + fast * poles.conj())

    return float(value), slope


@dataclass
class Level:
    """The logarithm of the H∞ norm of a loop whose mean is stable.

    It remembers the `frequencies` of the last peaks; with noise also the last P near the end of the branch, at `theta`.
    """

    frequencies: tuple[float, ...] = ()
    theta: float = 0.0
    P: Array | None = None

    def __call__(self, loop: Loop, ceiling: float = math.inf, floor: float = -math.inf) -> tuple[float, Slope]:
        mean, n = loop.rows[: loop.n + loop.outputs], loop.n
        poles = (loop.poles - 1) / (loop.poles + 1) if loop.discrete else loop.poles
        least_damped = float(abs(poles[(poles.real / np.abs(poles)).argmax()]))
        guesses = (*self.frequencies, least_damped)
        level, frequency = peak(mean, n, loop.discrete, guesses, np.exp(ceiling)) if mean[n:, n:].size else (0.0, 0.0)
        self.frequencies = (frequency, *self.frequencies[:1])
        if loop.is_noisy and np.log(level) < ceiling:  # Noise only raises the norm.
            try:
                return self._with_noise(*loop.balanced(), ceiling, floor)
            except BreakdownError:  # A stable loop has no branch to follow if the disturbance does not reach z.
                if level or not growth(loop)[0] < 0:
                    raise
        if not level:
            return -math.inf, lambda: 0 * mean
        return math.log(level), lambda: peak_slope(mean, n, loop.discrete, frequency) / level

    def _with_noise(self, loop: Loop, factors: Array, ceiling: float, floor: float) -> tuple[float, Slope]:
        """The norm is where the branch P(θ) of the loop's Riccati equation ends.

        There tr(M(P) Σ) = γ² tr Σ_ww is stationary in P and in the worst second moment Σ, which gives the slope.
        """
        game, n, branch = loop.game(), loop.n, None
        units, enough = np.outer(factors[n, :n], factors[n, :n]), float(np.exp(-2 * floor))
        if self.P is not None:
            with suppress(BreakdownError):
                branch = _branch(game, min(self.theta, enough), self.P * units)
        branch = branch or _branch(game, 0.0, 0 * game.Q)
        if (end := branch.advance(enough, _NEAR)).theta >= enough:
            if end.distance > _NEAR * end.theta:
                self.theta, self.P = end.theta, branch.solved[end.theta] / units
            return floor, lambda: 0 * loop.rows
        if (end.theta + _DOUBT * end.distance) * np.exp(2 * ceiling) > 1:
            end = branch.advance(math.inf, _NEAREST)
            self.theta = (1 - _NEAR / 2) * end.theta
            below = [theta for theta in branch.solved if theta <= self.theta]
            self.P = branch.solved[max(below, default=min(branch.solved))] / units

        def slope() -> Array:
            near, P = game.at(math.sqrt(end.theta)), branch.solved[end.theta]
            # Where the branch ends as Mvv becomes singular, the worst disturbance is a white one.
            white = np.pad(inverse(near.hamiltonian(P).penalty), (n, 0))
            G = near.plant.G
            moment = white + _moment(near, P, identity(n) + (G @ white @ transposed(G)).sum(axis=0))
            return factors * loop.slope_of_form(P, moment) / (2 * np.vdot(loop.Z @ moment, loop.Z))

        return -math.log(end.theta + end.distance) / 2, slope


def _branch(game: ModelGame, theta: float, P: Array) -> Continuation:
    """Return the continuation from θ, where the solution is near P."""
    frame, there = Frame.of(game, scaling=Coordinates.scaling(np.ones(len(P)))), game.at(math.sqrt(theta))
    root = Root.at(there, newton(there, P, Rules(_TOL, _ACCURACY, _PATIENCE), _MAX_NEWTON_STEPS))
    return Continuation(ContinuationPoint.at(frame, theta, root))


def _value(game: ModelGame, P: Array) -> Array:
    """Return the loop's value under the worst disturbance, by policy iteration from P."""
    value = newton(game, P, Rules(_TOL, _ACCURACY, _PATIENCE), _MAX_NEWTON_STEPS)
    if not (value.M.is_concave() and game.operator(value.Lu, value.Lv).is_stable(value.P)):
        raise BreakdownError("the loop is unstable under the worst disturbance")
    return value.P


def _moment(game: ModelGame, P: Array, source: Array) -> Array:
    """Return the second moment of (x, w) under the worst disturbance, where x is also driven with this covariance."""
    Lu, Lv = game.hamiltonian(P).policies()
    (A, C), worst = game.closed(Lu, Lv), np.vstack([identity(len(P)), game.inverse_gamma * Lv])
    return np.asarray(worst @ lyapunov(A.T, transposed(C), blocks=game.blocks).solve(source, _ACCURACY) @ worst.T)


@dataclass
class Cost:
    """The logarithm of the cost that a white disturbance runs up, beside the worst one for this θ = 1/γ².

    That is the entropy of Mustafa and Glover (Minimum Entropy H∞ Control, 1990), and for θ = 0 the LQG cost. Its slope
    is that of Levine and Athans (IEEE Trans. Autom. Control 15, 1970). In continuous time it leaves out what reaches z
    directly, which has no finite variance. The states are also driven with these `variances`. The modes of a plant that
    jumps count by their `shares`. P is the last value.
    """

    theta: float
    variances: Array
    shares: Array = field(default_factory=lambda: np.ones(1))
    P: Array | None = None

    @classmethod
    def on(cls, theta: float, loop: OpenLoop) -> Cost:
        """Return that for a loop."""
        return cls(theta, loop.variances, loop.shares)

    def __call__(self, loop: Loop, *_: float) -> tuple[float, Slope]:
        (loop, factors), n = loop.balanced(), loop.n
        game, units, P = loop.game(self.theta), factors[n, :n], None
        if self.P is not None and self.theta:
            with suppress(BreakdownError):
                P = _value(game, self.P * units * units[:, None])
        P = _value(game, 0 * game.Q) if P is None else P
        self.P, entries = P / units / units[:, None], np.concatenate([loop.F[None], loop.G])[:, :, n:]
        shares = np.repeat(self.shares, entries.shape[2] // len(self.shares))
        spread = entries * np.sqrt(shares)
        source = (spread @ transposed(spread)).sum(axis=0) + np.diag(self.variances / units**2)
        cost = float(np.vdot(P, source) + loop.discrete * norm(loop.Z[:, n:] * np.sqrt(shares)) ** 2) + TINY

        def slope() -> Array:
            found = loop.slope_of_form(P, _moment(game, P, source))
            direct = np.concatenate([P @ entries[0], loop.discrete * loop.Z[:, n:], *(P @ entries[1:])])
            found[:, n:] += 2 * shares * direct
            return factors * found / cost

        return float(np.log(cost)), slope


def gramians(loop: Loop, variances: Array) -> tuple[Array, Array]:
    """Return the second moment of the states of a stable loop under a white disturbance, and their value."""
    game, n = loop.game(), loop.n
    P, B = _value(game, 0 * game.Q), loop.F[:, n:]
    return _moment(game, P, B @ B.T + np.diag(variances))[:n, :n], P
