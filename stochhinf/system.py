"""The plant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from control.exception import ControlDimension
from numpy.typing import ArrayLike

from . import simulation
from ._common.display import Items, Matrix, literal
from ._common.signals import Signals
from ._common.validation import (
    Array,
    Labels,
    Seed,
    as_array,
    as_choice,
    as_count,
    as_entropy,
    as_matrices,
    as_matrix,
    as_square,
    as_times,
    as_vector,
    check_size,
    check_type,
    frozen,
)
from .conversion import linearize_noise, split_statespace
from .cost import GameCost, full_weights, inverse_gamma
from .data.samples import Samples
from .data.trajectory import TrajectoryData, wrap_samples
from .iteration import levels
from .iteration.model import ModelGame
from .iteration.settings import Settings
from .linalg import stability


class StochasticLinearSystem(Signals):
    """The plant dX = (AX + B1 u + B2 v) dt + Σ (C[i] X + D[i] u) dW[i], in Itô's sense.

    C and D describe noise in the parameters. They are not the output matrices of a ``control.StateSpace``.

    Parameters
    ----------
    A : (n, n) array_like
        The drift.
    B1 : (n, m) array_like
        How the controls u enter; a vector is a column.
    B2 : (n, p) array_like, optional
        How the disturbances v enter.
    C : (n, n) array_like or list of them, optional
        The noise in A: one matrix for each independent Brownian motion. None in a list stands for zeros.
    D : (n, m) array_like or list of them, optional
        The noise in B1, likewise.
    states : list of str, optional
        The names of the states.
    inputs : list of str, optional
        The names of the controls, then of the disturbances.
    name : str, optional
        The name of the plant.

    Examples
    --------
    >>> plant = sh.StochasticLinearSystem([[0, 1], [-1, -0.1]], [0, 1], [1, 0], C=[[0, 0], [-0.5, 0]])
    >>> plant.is_mean_square_stable(), plant.is_stabilizable()
    (False, True)
    """

    def __init__(
        self,
        A: ArrayLike,
        B1: ArrayLike,
        B2: ArrayLike | None = None,
        C: Any = None,
        D: Any = None,
        *,
        states: Labels = None,
        inputs: Labels = None,
        name: str | None = None,
    ) -> None:
        self._A = as_square("A", A)
        n, why = len(self._A), "one for each state of A"
        self._B1 = as_matrix("B1", B1, n, why=why)
        absent = B2 is None or (isinstance(B2, (list, tuple, np.ndarray)) and not len(np.atleast_1d(B2)))
        self._B2 = self._A[:, :0] if absent else as_matrix("B2", B2, n, why=why)
        m = self._B1.shape[1]
        if not m:
            raise ControlDimension(f"B1 must have a column for at least one control; it has shape {self._B1.shape}.")
        Cs, Ds = as_matrices("C", C, n, n, "as A has"), as_matrices("D", D, n, m, "as B1 has")
        if C is not None and D is not None and len(Cs) != len(Ds):
            raise ControlDimension(
                f"C and D must have one matrix for each noise; C has {len(Cs)} and D has {len(Ds)}. Put None where a "
                "noise does not enter."
            )
        noises = max(len(Cs), len(Ds))
        self._C = frozen(np.array(Cs) if Cs else np.zeros((noises, n, n)))
        self._D = frozen(np.array(Ds) if Ds else np.zeros((noises, n, m)))
        self._name_signals((n, m, self._B2.shape[1]), states, inputs, name)

    @classmethod
    def from_statespace(
        cls, sys: Any, controls: Sequence[int | str] | int | str | None = None, *, C: Any = None, D: Any = None
    ) -> StochasticLinearSystem:
        """Add noise to a python-control system, keeping its name and labels.

        Parameters
        ----------
        sys : control.StateSpace
            A continuous-time system. Its outputs are not used, since the feedback sees the whole state.
        controls : list of int or str, optional
            The inputs that are controls, by default all. The others are disturbances.
        C, D : array_like or list of them, optional
            The noise in A and in the controls' columns of B.

        Returns
        -------
        StochasticLinearSystem
            The plant.

        Examples
        --------
        >>> sys = control.ss(-1, [[1, 2]], 1, 0, inputs=["wind", "thrust"])
        >>> sh.StochasticLinearSystem.from_statespace(sys, controls=["thrust"], C=0.3).disturbance_labels
        ['wind']
        """
        matrices, labels = split_statespace(sys, controls)
        return cls(*matrices, C, D, **labels)

    @classmethod
    def from_parameters(
        cls,
        model: Callable[..., Any],
        nominal: Mapping[str, float],
        intensity: Mapping[str, float],
        *,
        states: Labels = None,
        inputs: Labels = None,
        name: str | None = None,
    ) -> StochasticLinearSystem:
        """Build a plant from physical parameters, some of which fluctuate, each with its own Brownian motion.

        A noisy parameter is p dt + σ dW. This is exact where the matrices are affine in p, and holds to first order
        otherwise.

        Parameters
        ----------
        model : callable
            Takes the parameters as keywords, and returns (A, B1) or (A, B1, B2).
        nominal : dict
            The mean value of each parameter.
        intensity : dict
            σ for each parameter that fluctuates, in the parameter's unit times √s. A fluctuation of standard
            deviation s and short correlation time τ has σ = s √(2τ).
        states, inputs : list of str, optional
            The names of the signals.
        name : str, optional
            The name of the plant.

        Returns
        -------
        StochasticLinearSystem
            The plant, with its noises in the order of `intensity`.

        Examples
        --------
        >>> def spring(k, mass):
        ...     return [[0, 1], [-k / mass, 0]], [0, 1 / mass]
        >>> sh.StochasticLinearSystem.from_parameters(spring, {"k": 4, "mass": 2}, {"k": 0.5}).C[0]
        array([[ 0.  ,  0.  ],
               [-0.25,  0.  ]])
        """
        return cls(*linearize_noise(model, nominal, intensity), states=states, inputs=inputs, name=name)

    @property
    def A(self) -> Array:
        """The drift, read-only like all the matrices."""
        return self._A

    @property
    def B1(self) -> Array:
        """The controls' matrix."""
        return self._B1

    @property
    def B2(self) -> Array:
        """The disturbances' matrix."""
        return self._B2

    @property
    def C(self) -> Array:
        """The noise in A, of shape (nnoises, n, n)."""
        return self._C

    @property
    def D(self) -> Array:
        """The noise in B1, of shape (nnoises, n, m)."""
        return self._D

    @property
    def nnoises(self) -> int:
        """The number of Brownian motions."""
        return len(self._C)

    def is_mean_square_stable(self, K: ArrayLike | None = None) -> bool:
        """Tell whether E|x|² tends to zero under u = -K x, as proved by a Lyapunov function.

        Parameters
        ----------
        K : (m, n) array_like, optional
            The gain; by default the loop is open.

        Returns
        -------
        bool
            False also on the edge of stability, and for a large loop within round-off of it.

        Examples
        --------
        >>> plant = sh.StochasticLinearSystem(-1, 1, C=2)
        >>> plant.is_mean_square_stable(), plant.is_mean_square_stable(K=3)
        (False, True)
        """
        return levels.is_stable(game_of(self, GameCost(1, 1)), -as_gain("K", K, self))

    def is_stabilizable(self) -> bool:
        """Tell whether some state feedback makes the plant mean-square stable.

        Returns
        -------
        bool
            True with a gain that is proved stabilising, and False with a witness that there is none.

        Raises
        ------
        ConvergenceError
            If neither could be proved.

        Examples
        --------
        >>> sh.StochasticLinearSystem(1, 1, C=0, D=1).is_stabilizable()  # although it is controllable
        False
        """
        return levels.is_stabilizable(game_of(self, GameCost(1, 1)), Settings(labels=self._states))

    def decay_rate(self, K: ArrayLike | None = None) -> float:
        """Return the rate r at which E|x|² decays, as exp(-r t), under u = -K x.

        Parameters
        ----------
        K : (m, n) array_like, optional
            The gain; by default the loop is open.

        Returns
        -------
        float
            Negative if the loop is unstable. Without noise it is twice the slowest pole's distance from the axis.

        Examples
        --------
        >>> sh.StochasticLinearSystem(-1, 1, C=1).decay_rate()
        1.0
        """
        return stability.decay_rate(*closed_loop(self, K))

    def noise_margin(self, K: ArrayLike | None = None) -> float:
        """Return the factor by which every C and D can grow before the loop u = -K x is mean-square unstable.

        Parameters
        ----------
        K : (m, n) array_like, optional
            The gain; by default the loop is open.

        Returns
        -------
        float
            Above 1 for a stable loop, inf without noise, and 0 if the loop is unstable even without noise.

        Examples
        --------
        >>> sh.StochasticLinearSystem(-2, 1, C=1).noise_margin()
        2.0
        """
        return stability.noise_margin(*closed_loop(self, K))

    def moments(self, timepts: ArrayLike, x0: ArrayLike, *, K: ArrayLike | None = None) -> tuple[Array, Array]:
        """Return the exact mean and covariance of the state under continuous feedback u = -K x.

        Parameters
        ----------
        timepts : (T,) array_like
            Increasing times.
        x0 : (n,) array_like
            The state at the first of them.
        K : (m, n) array_like, optional
            The gain; by default the loop is open.

        Returns
        -------
        mean : (n, T) ndarray
            E x.
        covariance : (n, n, T) ndarray
            E (x - mean)(x - mean)'.

        Examples
        --------
        >>> mean, covariance = sh.StochasticLinearSystem(0, 1, C=1).moments([0, 1], 1)
        >>> covariance[0, 0].round(6)  # e - 1
        array([0.      , 1.718282])
        """
        t = as_times("timepts", timepts)
        check_size("the covariance", len(t) * self.nstates**2)
        return simulation.moments(*closed_loop(self, K), t, as_vector("x0", x0, self.nstates))

    def simulate(
        self,
        timepts: ArrayLike,
        x0: ArrayLike = 0.0,
        *,
        K: ArrayLike | None = None,
        u: Any = None,
        v: Any = None,
        Lv: ArrayLike | None = None,
        paths: int | None = None,
        seed: Seed = None,
        hold: bool = True,
        scheme: str = "exact",
        substeps: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> TrajectoryData:
        """Simulate sample paths under the control -K x + u and the disturbance Lv x + v.

        Parameters
        ----------
        timepts : (T,) array_like
            Increasing sample times.
        x0 : (n,) or (n, paths) array_like, optional
            The state at the first of them.
        K : (m, n) array_like, optional
            The feedback gain.
        u, v : array_like or callable, optional
            Given inputs, held between samples: a constant, an array (signal, time) or (signal, path, time), or a
            function of time.
        Lv : (p, n) array_like, optional
            A disturbance policy, such as `Solution.Lv`.
        paths : int, optional
            The number of paths; by default as many as `x0`, `u` or `v` have, or one.
        seed : int or numpy.random.Generator, optional
            Makes the run repeatable.
        hold : bool, optional
            By default the feedback is held between samples too, as a digital controller's is and as `ModelFreePI`
            assumes. With False it acts continuously, as in the design and in `moments`.
        scheme : {"exact", "euler"}, optional
            "exact" has the true mean and covariance at any sample time, also for stiff plants. "euler" is the
            Euler-Maruyama scheme.
        substeps : int, optional
            Steps between two samples. By default one, or more where strong noise makes a step far from Gaussian.
        executor : concurrent.futures.Executor, optional
            Shares out the paths. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar; by default only on long work.

        Returns
        -------
        TrajectoryData
            The states and the total inputs.

        Raises
        ------
        DivergenceError
            If the state overflows. Growth by a factor of a million gives a `StochHinfWarning`.

        Examples
        --------
        >>> plant = sh.StochasticLinearSystem(1, 1, C=0.5)
        >>> plant.simulate(np.linspace(0, 2, 201), 1, K=3, paths=100, seed=0).x.shape
        (1, 100, 201)
        """
        n, m, p = self.nstates, self.ncontrols, self.ndisturbances
        t, start = as_times("timepts", timepts), as_array("x0", x0)
        if paths is None:
            given = [np.shape(signal)[1] for signal in (u, v) if not callable(signal) and np.ndim(signal) == 3]
            paths = max([*given, start.shape[1] if start.ndim == 2 and len(start) == n else 1])
        paths = as_count("paths", paths)
        check_size("the simulation", paths * len(t) * (n + m + p + 1))
        start = start if start.shape == (n, paths) else np.tile(as_vector("x0", start, n)[:, None], paths)
        Lv = np.zeros((p, n)) if Lv is None else as_matrix("Lv", Lv, p, n, "disturbances by states")
        G = np.concatenate([self._C, self._D, np.zeros((self.nnoises, n, p))], axis=2)
        F, feedback = np.hstack([self._A, self._B1, self._B2]), np.vstack([-as_gain("K", K, self), Lv])
        z = simulation.sample_paths(
            simulation.Dynamics(F, G, feedback, bool(hold)),
            t,
            (start, simulation.as_signal("u", u, m, paths, t), simulation.as_signal("v", v, p, paths, t)),
            scheme=as_choice("scheme", scheme, ("exact", "euler")),
            substeps=None if substeps is None else as_count("substeps", substeps),
            entropy=as_entropy(seed),
            executor=executor,
            progress=progress,
        )
        return wrap_samples(Samples.on_grid(t, z, n, m), self._states, self._inputs, self._name)

    def __repr__(self) -> str:
        parts = [literal(self._A), literal(self._B1)]
        if self.ndisturbances:
            parts.append(f"B2={literal(self._B2)}")
        if self.nnoises:
            parts += [f"C={literal(self._C)}", f"D={literal(self._D)}"]
        if self._labelled:
            parts += [f"states={self._states}", f"inputs={self._inputs}"]
        if self._name is not None:
            parts.append(f"name={self._name!r}")
        return "StochasticLinearSystem(\n    " + ",\n    ".join(parts) + ",\n)"

    def _describe(self) -> tuple[str, Items]:
        title, signals = self._heading()
        x, u = self._states, self.control_labels
        matrices = [("A", self._A, x), ("B1", self._B1, u), ("B2", self._B2, self.disturbance_labels)]
        for i in range(self.nnoises):
            matrices += [(f"C[{i}]", self._C[i], x), (f"D[{i}]", self._D[i], u)]
        shown = [(name, Matrix(X, x, columns)) for name, X, columns in matrices if X.size]
        return title, [*signals, ("noises", str(self.nnoises)), *shown]


def as_gain(name: str, K: Any, plant: Any) -> Array:
    """Return a gain that fits the plant; None is the open loop."""
    shape = plant.ncontrols, plant.nstates
    if hasattr(K, "ninputs") or hasattr(K, "Lu"):
        raise TypeError(f"{name} must be the matrix in u = -K x, such as solution.K; it is a {type(K).__name__}.")
    return np.zeros(shape) if K is None else as_matrix(name, K, *shape, "controls by states")


def closed_loop(plant: StochasticLinearSystem, K: Any) -> tuple[Array, Array]:
    """Return the drift and the stacked noise matrices under u = -K x."""
    gain = as_gain("K", K, plant)
    return plant.A - plant.B1 @ gain, plant.C - plant.D @ gain


def game_of(plant: StochasticLinearSystem, cost: GameCost) -> ModelGame:
    """Return the game that a plant and a cost define."""
    check_type("plant", plant, StochasticLinearSystem)
    check_type("cost", cost, GameCost)
    C, D = plant.C, plant.D
    active = [i for i in range(len(C)) if C[i].any() or D[i].any()]
    if len(active) < len(C):
        C, D = C[active], D[active]
    weights = full_weights(cost, plant.nstates, plant.ncontrols)
    return ModelGame(*weights, inverse_gamma(cost), plant.A, plant.B1, plant.B2, C, D)
