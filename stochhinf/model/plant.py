"""The generalised plant, in which the dynamics, the cost and the sensors all read one vector s = (x, u, w).

The partition is that of Zhou, Doyle and Glover, Robust and Optimal Control (1996), with noises added.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.display import distinct
from .._common.types import Array, frozen
from ..linalg.basics import Map, identity, symmetric, with_zeros
from ..linalg.coordinates import Coordinates
from .chain import Jumps
from .internal_model import held
from .timing import Timing


class Names(NamedTuple):
    """The labels of a plant's signals. The inputs w are its disturbances, then sensor errors, then references."""

    states: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    disturbances: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()

    def fresh(self, labels: Sequence[str]) -> tuple[str, ...]:
        """Return generated labels, changed where a signal has that name already."""
        return distinct(labels, [label for group in self for label in group])


class _Fields(NamedTuple):
    F: Array
    G: Array
    W: Array
    controls: int
    dt: float | bool = 0
    Y: Array | None = None
    reading: Array = frozen(np.zeros((0, 0)))
    timing: Timing | None = None
    J: Array | None = None
    names: Names = Names()
    following: Array = frozen(np.zeros((0, 0)))
    jumps: Jumps | None = None


class Plant(_Fields):
    """dx = F s dt + Σ G[i] s dW[i], with the cost s'Ws and the measurement y = Y s.

    With `dt` the same matrices give the next state. If Y is None, y is the state without the integrators. Those are the
    last states, with any resonators, and integrate `reading` y less `following` times the references. Under a `timing`
    the plant is digital: x jumps to J s at each sample, with the new command as its u, and F and G hold between the
    samples. A plant that is only a step of a computation has no `names`, and all its w are disturbances.

    With `jumps` its matrices are those of the first mode, with no packet lost; `jumps.modes_of` gives all modes.
    """

    __slots__ = ()

    @classmethod
    def of(cls, F: Array, G: Array, controls: int, dt: float | bool = 0) -> Plant:
        """Return a plant with no cost."""
        return cls(F, G, np.zeros((F.shape[1], F.shape[1])), controls, dt)

    # Where x, u and w are in s, and the blocks by their usual names.
    x = property(lambda self: slice(len(self.F)))
    u = property(lambda self: slice(len(self.F), len(self.F) + self.controls))
    w = property(lambda self: slice(len(self.F) + self.controls, None))
    A = property(lambda self: self.F[:, self.x])
    B1 = property(lambda self: self.F[:, self.u])
    B2 = property(lambda self: self.F[:, self.w])
    C = property(lambda self: self.G[..., self.x])
    D = property(lambda self: self.G[..., self.u])
    E = property(lambda self: self.G[..., self.w])
    Q = property(lambda self: self.W[self.x, self.x])
    N = property(lambda self: self.W[self.x, self.u])
    R = property(lambda self: self.W[self.u, self.u])
    Cy = property(lambda self: self.measurement[:, self.x])
    Du = property(lambda self: self.measurement[:, self.u])
    Dy = property(lambda self: self.measurement[:, self.w])

    @property
    def physical(self) -> int:
        """The number of states before the integrators."""
        return len(self.F) - len(self.reading)

    @property
    def references(self) -> int:
        """The number of outputs that follow a reference."""
        return self.following.shape[1]

    @property
    def tracked(self) -> Array:
        """The sum of the sensors that gives each of those outputs."""
        first = [int(np.flatnonzero(column)[0]) for column in self.following.T]
        return np.asarray(self.reading[first] / self.following[first].diagonal()[:, None])

    def integrators(self, sample_time: float = 0.0) -> tuple[Array, Array]:
        """Return their own block of A, and the factor on what they integrate, as a controller holds them."""
        A = self.A[self.physical :, self.physical :]
        return held(A, sample_time) if sample_time and not self.dt else (A, float(self.dt or 1) * identity(len(A)))

    @property
    def measurement(self) -> Array:
        """Y, also where the state is measured."""
        return np.eye(self.physical, len(self.W)) if self.Y is None else self.Y

    @property
    def step(self) -> float:
        """The time from one command to the next: 0 for continuous feedback, and 1 for a step of unstated length."""
        return self.timing.sample_time if self.timing else float(self.dt)

    def mapped(self, columns: Map, rows: Map = lambda X: X, **changes: Any) -> Plant:
        """Return the plant in other signals: `columns` rewrites whatever reads s, and `rows` whatever gives x."""
        F, G, W = rows(columns(self.F)), rows(columns(self.G)), symmetric(columns(columns(self.W).T))
        Y, J = None if self.Y is None else columns(self.Y), None if self.J is None else rows(columns(self.J))
        return self._replace(F=F, G=G, W=W, Y=Y, J=J, **changes)

    def transformed(self, change: Coordinates) -> Plant:
        """Return the plant in other states."""
        n = len(self.F)
        return self.mapped(lambda X: np.concatenate([change.outputs(X[..., :n]), X[..., n:]], axis=-1), change.inputs)

    def under_gain(self, Lu: Array) -> Plant:
        """Return the plant under u = Lu x, or u = Lu (x, w), which has no controls left."""
        n, eye = len(self.F), identity(len(self.W) - self.controls)
        signals = np.concatenate([eye[:n], Lu @ eye[: Lu.shape[1]], eye[n:]])
        return self.mapped(lambda X: X @ signals, controls=0)

    def with_feedthrough(self, passed: Array) -> Plant:
        """Return the plant to whose controls `passed` w is added."""
        u, w = self.u, self.w
        if not np.count_nonzero(passed):
            return self
        return self.mapped(lambda X: np.concatenate([X[..., : u.stop], X[..., w] + X[..., u] @ passed], axis=-1))

    def with_states(self, labels: Sequence[str]) -> Plant:
        """Append states, whose rows and columns are zero."""
        n, count, names = len(self.F), len(labels), self.names._replace(states=(*self.names.states, *labels))
        return self.mapped(lambda X: with_zeros(X, n, count), lambda X: with_zeros(X, n, count, -2), names=names)

    def with_rows(self, first: int, rows: Array) -> Plant:
        """Give the states from `first` on these rows, padded with zeros: in F, or for a digital plant in J."""
        X = (self.F if self.J is None else self.J).copy()
        X[first : first + len(rows)] = with_zeros(rows, rows.shape[1], len(self.W) - rows.shape[1])
        return self._replace(F=X) if self.J is None else self._replace(J=X)

    def with_inputs(self, count: int, **labels: tuple[str, ...]) -> Plant:
        """Append inputs to w, whose columns are zero; `labels` are the fields of `Names` that change."""
        return self.mapped(lambda X: with_zeros(X, len(self.W), count), names=self.names._replace(**labels))

    def only(self, states: Array) -> Plant:
        """Keep these states, in this order."""
        kept = np.concatenate([states, np.arange(len(self.F), len(self.W))])
        names = self.names._replace(states=tuple(self.names.states[i] for i in states))
        return self.mapped(lambda X: X[..., kept], lambda X: X[..., states, :], names=names)

    def reweighted(self, Q: Array, N: Array, R: Array) -> Plant:
        """Return the plant with other weights on x and u."""
        W, x, u = self.W.copy(), self.x, self.u
        W[x, x], W[x, u], W[u, x], W[u, u] = Q, N, N.T, R
        return self._replace(W=W)

    def with_noise(self, factor: float) -> Plant:
        """Return the plant with every noise scaled."""
        jumps = self.jumps and self.jumps._replace(modes=tuple(mode.with_noise(factor) for mode in self.jumps.modes))
        return self._replace(G=factor * self.G if factor else self.G[:0], jumps=jumps)

    def trimmed(self) -> Plant:
        """Leave out what no level depends on: the references, which are taken as zero, and noises that are zero."""
        plant, kept = self, len(self.W) - len(self.names.references)
        if self.names.references:
            plant = self.mapped(lambda X: X[..., :kept], names=self.names._replace(references=()))
        active = [i for i in range(len(plant.G)) if np.count_nonzero(plant.G[i])]
        return plant if len(active) == len(plant.G) else plant._replace(G=plant.G[active])
