"""The game as the searches see it. Whatever differs between the kinds of game is a method of `Game`.

A new kind must give the abstract methods, and policy iteration then runs on it. To judge a controller it must also give
those that raise NotImplementedError, and have a proof in `certificates.attained.prove_root`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._common.types import Array
from ..linalg.basics import (
    BreakdownError,
    identity,
    inverse,
    is_positive,
    norm,
    positive_factor,
    solve_positive,
    symmetric,
)
from ..linalg.coordinates import Coordinates, equilibration
from ..linalg.lyapunov import Lyapunov
from ..linalg.precision import epsilon, rounded
from ..model.plant import Plant
from .hamiltonian import Hamiltonian

G = TypeVar("G", bound="Game")

ROUGH_GUESS = 1e-3  # From a guess with this relative error, Newton's method needs two steps.
FINE_GUESS = 3e-6  # And from this one, one.
DERIVATIVE_ACCURACY = 1e-4  # Of the solves for the derivatives of P; a prediction needs no more.
# A state that the cost never sees has only round-off for its terms, which count as this power of machine epsilon.
_UNSEEN_POWER = 1.25
_LEAST_SCALE = 1e-140  # For P = 0; its square must not underflow.


@dataclass(slots=True)
class Candidate:
    """A P with what follows from it: M(P), the best policies, and the `defect` of the Riccati equation.

    `residual` measures the defect against the size of all terms, `scale`. A slow or small state can hide in that, so
    convergence is judged by `state_residual`, which measures each state against the `size` of its own terms.
    """

    P: Array
    M: Hamiltonian
    Lu: Array
    Lv: Array
    defect: Array
    scale: float
    size: Array
    residual: float = 0.0
    state_residual: float = 0.0

    @classmethod
    def at(cls, game: Game, P: Array) -> Candidate:
        """Compute all that follows from P."""
        M = game.hamiltonian(P)
        Lu, Lv = M.policies()
        defect, size = M.riccati(Lu, Lv)
        scale = norm(size) + _LEAST_SCALE
        # A jump can discard a state before its weight counts.
        if game.is_lifted or not game.weights_every_state:
            size = np.where((game.Q.diagonal() > 0) & (size > 0), size, size + epsilon(P) ** _UNSEEN_POWER * scale)
        candidate = cls(P, M, Lu, Lv, defect, scale, size)
        candidate.residual, candidate.state_residual = candidate.measure(defect)
        if not math.isfinite(candidate.state_residual + scale):
            raise BreakdownError("the iterates overflowed")
        return candidate

    def measure(self, defect: Array) -> tuple[float, float]:
        """Return the residual and the state residual of any defect."""
        relative, weights = rounded(defect) / self.scale, self.scale / self.size
        residual = norm(relative)
        return residual, max(math.sqrt((relative * relative).dot(weights).dot(weights) / len(weights)), residual)


class Wall(NamedTuple):
    """Mvv becomes singular about `distance` further on in θ, with this `null_vector`; P is still finite there.

    A change X of P brings that nearer by tr(`gauge` X). A sampled loop has only the distance, to where its value
    between the samples becomes unbounded.
    """

    distance: float = math.inf
    null_vector: Array | None = None
    gauge: Array | None = None

    @classmethod
    def ahead(cls, E: Array, theta: float, penalty: Array, fall: Array) -> Wall:
        """Extrapolate -Mvv, which falls by `fall` for each unit of θ, in a straight line; E is the noise in B2."""
        whiten = inverse(positive_factor(penalty, "Mvv lost its sign"))
        rates, vectors = np.linalg.eigh(rounded(symmetric(whiten @ fall @ whiten.T)))
        if not rates.max(initial=0) > 0:
            return cls()
        v = whiten.T @ vectors[:, -1]
        pushes = E @ v
        return cls(1 / float(rates[-1]), v / math.sqrt(v @ v), theta / rates[-1] * (pushes.T @ pushes))


Derivatives = tuple[Array, Array, Wall]  # P', P''/2, and the wall ahead.


@dataclass
class Game(ABC):
    """The weights of the cost and 1/γ; subclasses add the dynamics.

    A game that `has_matrices` is a `ModelGame`. One that `is_estimate` has no plant behind it, and nothing is proved of
    it. In a `coupled` one, Mvu and Mvv depend on P. One that `is_lifted` has the worst disturbance inside M(P), which
    then has no blocks for v.
    """

    Q: Array = field(init=False)
    N: Array = field(init=False)
    R: Array = field(init=False)
    inverse_gamma: float

    has_matrices = is_estimate = is_lifted = coupled = False

    @property
    @abstractmethod
    def rate(self) -> float:
        """A bound on how fast the second moments of the uncontrolled plant change."""

    @abstractmethod
    def dynamics(self, P: Array) -> Hamiltonian:
        """Return the part of M(P) that is linear in P, for γ = 1."""

    @abstractmethod
    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        """Return the Lyapunov operator of the plant under both policies; see `lyapunov` for `stable_only`."""

    @abstractmethod
    def balancing(self) -> Coordinates:
        """Return a scaling of the states that suits the game."""

    @abstractmethod
    def transformed(self: G, change: Coordinates) -> G:
        """Return the game in other states."""

    @abstractmethod
    def zero_policies(self) -> tuple[Array, Array]:
        """Return Lu = 0 and Lv = 0."""

    @abstractmethod
    def reweighted(self: G, Q: Array, N: Array, R: Array) -> G:
        """Return the game with these weights in place of those of `unsampled`."""

    def under_gain(self: G, Lu: Array) -> G:
        """Return the game that is left to the disturbance once the control is fixed."""
        raise NotImplementedError

    def loop_in(self: G, Lu: Array, states: Coordinates) -> G:
        """Return `under_gain` in these `states`, with no error but the rounding of each entry of the result."""
        raise NotImplementedError

    def mean(self) -> Plant:
        """Return a plant whose drift is that of E x; for a digital loop, from one sample to the next."""
        raise NotImplementedError

    def decay_rate(self, Lu: Array) -> float:
        """Return r such that E|x|² behaves as exp(-r t) in the long run."""
        raise NotImplementedError

    def noise_margin(self, Lu: Array) -> float:
        """Return the factor on every noise at which mean-square stability is lost."""
        raise NotImplementedError

    def effort(self, Lu: Array) -> Array:
        """Return E ∫ u'Ru dt, or its sum over the steps, as a form in the initial state of a stable loop."""
        raise NotImplementedError

    def shifted(self, shift: float, Lv: Array | None = None) -> Game:
        """Return the regulator problem whose second moments decay faster by `shift`, with v = Lv x in its plant."""
        raise BreakdownError("the drift of this game cannot be shifted")

    def guess(self, accuracy: float = ROUGH_GUESS) -> Array:
        """Return a cheap approximation of P, to at best this relative `accuracy`."""
        raise BreakdownError("this game has no first guess")

    def lower_guess(self) -> Array:
        """Return one that is below P, from which Newton's method converges for a fixed gain."""
        return self.guess()

    def finer(self: G) -> G | None:
        """Return the same game with its M(P) computed more accurately, if it can be."""
        return None

    def running_cost(self, Lu: Array, Lv: Array) -> Array | None:
        """Return the rate at which both policies run up cost, as a form in x, if that is cheap."""
        return None

    def is_unaffected(self) -> bool | None:
        """Tell whether v reaches the cost only through round-off, where P alone cannot show that."""
        return None

    def unsampled(self) -> Game:
        """Return the game whose weights say what the cost sees."""
        return self

    def held(self, P: Array | None = None) -> Game:
        """Return a game with blocks for v that is near to this one; given the solution P, one that keeps it."""
        return self

    def near(self: G, M: Hamiltonian) -> G:
        """Return the game whose `dynamics` and `operator` hold near the P that gave M. Mostly they hold everywhere."""
        return self

    def at(self: G, inverse_gamma: float) -> G:
        """Return the same game at another level."""
        return replace(self, inverse_gamma=inverse_gamma)

    def cheapest_gain(self) -> Array:
        """Return the Lu whose control costs least at each instant; a control that is free is left at zero."""
        if is_positive(self.R) or not self.R.size:
            return -solve_positive(self.R, self.N.T)
        units = equilibration(rounded(self.R))
        return -units.T[:, None] * np.linalg.pinv(units.form(rounded(self.R))) @ units.outputs(self.N).T

    @cached_property
    def weights_every_state(self) -> bool:
        """Whether the diagonal of Q is positive."""
        return min(self.Q.diagonal().tolist()) > 0

    @property
    def entries(self) -> Array:
        """All the columns through which the disturbance moves the state."""
        return self.reply(identity(len(self.Q))).T

    def reply(self, P: Array) -> Array:
        """Return the block of `dynamics` between v and x."""
        return self.dynamics(P).vx

    def hamiltonian(self, P: Array) -> Hamiltonian:
        """Return M(P)."""
        M = self.dynamics(P)
        size = M.size + self.Q.diagonal()
        return Hamiltonian(M.xx + self.Q, M.ux + self.N.T, M.uu + self.R, M.vx * self.inverse_gamma, size)

    def seems_stable(self, Lu: Array) -> bool:
        """Tell quickly, and without a proof, whether the loop is mean-square stable."""
        change = self.balancing()
        return self.transformed(change).operator(change.outputs(Lu), self.zero_policies()[1]).is_stable()

    def derivatives(self, value: Candidate, operator: Lyapunov, theta: float) -> Derivatives:
        """Differentiate the Riccati equation twice in θ = 1/γ², at a solution with this worst-case `operator`."""
        worst = self.reply(value.P)
        slope = operator.solve(worst.T @ worst, DERIVATIVE_ACCURACY)
        change = self.dynamics(slope)
        control = change.ux + change.uu @ value.Lu
        source = change.vx.T @ (2 * worst + theta * change.vx) - control.T @ solve_positive(value.M.uu, control)
        return slope, operator.solve(symmetric(source), DERIVATIVE_ACCURACY), Wall()
