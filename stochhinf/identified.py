"""A plant that was learned from a log: a `StochasticLinearSystem` that carries its `Estimate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import control
import numpy as np

from ._common.display import Items, Matrix
from ._common.signals import fresh_labels
from ._common.types import Array, PathLike, view
from .analysis.free_run import free_run
from .cost import GameCost, performance_output
from .data.trajectory import TrajectoryData
from .errors import InsufficientDataError
from .io import saved_plant
from .learning.design.trials import Trials
from .learning.doubts import Doubt
from .learning.estimate import Estimate
from .learning.resamples import Models
from .model.timing import Timing, samples_held
from .plotting import fit
from .synthesis.problem import Problem, Resampled
from .synthesis.requirements.scope import allowance
from .synthesis.requirements.specs import CONFIDENCE, Specs, check_fit
from .system import StochasticLinearSystem, plant_of, tracked_by

if TYPE_CHECKING:
    import pandas as pd

_UNSEEN = Doubt(
    "unconfirmed", "the sensors read hidden states of the model, which no log has shown. Log those sensors."
)


class IdentifiedSystem(StochasticLinearSystem):
    """A plant from `identify`, or that of a learned design. Every design for it is tried on its resamples.

    Its signals are deviations from its operating point, and so are the references of its integrators. If it was learned
    from outputs it is discrete. Its first states are then those outputs, the others have no physical meaning, and its
    last disturbances are the errors of its predictions.

    Attributes
    ----------
    operating_point : tuple of ndarray
        The equilibrium (x0, u0, v0) of the logged signals.
    doubts : tuple
        Whatever speaks against it, as in `Solution`. Every design for it has them too.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal((1, 10, 200))
    >>> log = sh.StochasticLinearSystem(-1, 1, C=0.05).simulate(0.02 * np.arange(200), 1, u=u, seed=0)
    >>> model = sh.identify(log)
    >>> isinstance(model, sh.IdentifiedSystem), model.with_integrators(["x[0]"]).doubts
    (True, ())
    """

    _estimate: Estimate
    operating_point: tuple[Array, ...] = view("_estimate.operating_point")
    doubts: tuple[Doubt, ...] = view("_estimate.doubts")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("an IdentifiedSystem comes from identify or load. State a model as a StochasticLinearSystem.")

    @property
    def _has_innovations(self) -> bool:
        return self._estimate.fitted is not None

    def with_sensors(self, Cy: Any, **kwargs: Any) -> StochasticLinearSystem:
        seen = super().with_sensors(Cy, **kwargs)
        assert isinstance(seen, IdentifiedSystem) and seen.sensors is not None
        if seen.sensors.Cy[:, len(self.operating_point[0]) :].any() and _UNSEEN not in seen.doubts:
            seen._estimate = self._estimate._replace(doubts=(*self.doubts, _UNSEEN))
        return seen

    def compare(self, log: TrajectoryData) -> pd.Series:
        """Return how well the model, run on a log's inputs alone, matches its outputs.

        Parameters
        ----------
        log : TrajectoryData
            Preferably another than the one that was learned. Its signals are found by their names, or else by their
            order. Each run starts from the state that fits it best.

        Returns
        -------
        pandas.Series
            For each output the fit in percent, 100 (1 - ‖y - ŷ‖ / ‖y - mean y‖), as MATLAB's ``compare`` has it. It is
            negative where the model is worse than a constant.

        Raises
        ------
        ValueError
            If the model is so unstable that a free run says nothing. `plot_fit` then shows its predictions.

        Examples
        --------
        >>> u = np.random.default_rng(0).standard_normal((1, 10, 200))
        >>> log = sh.StochasticLinearSystem(-1, 1, C=0.05).simulate(0.02 * np.arange(200), 1, u=u, seed=0)
        >>> bool(sh.identify(log[:5]).compare(log[5:])["x[0]"] > 80)
        True
        """
        import pandas as pd

        return pd.Series(free_run(self, self._estimate, log).fits, name="fit")

    def plot_compare(self, log: TrajectoryData, *, ax: Any = None) -> control.ControlPlot:
        """Draw each output of a log with the model's, and the fit that `compare` gives.

        Parameters
        ----------
        log : TrajectoryData
            As for `compare`. Its runs are drawn end to end.
        ax : matplotlib.axes.Axes, or several, optional
            Where to draw: one for each output.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.

        Examples
        --------
        >>> u = np.random.default_rng(0).standard_normal((1, 10, 200))
        >>> log = sh.StochasticLinearSystem(-1, 1, C=0.05).simulate(0.02 * np.arange(200), 1, u=u, seed=0)
        >>> sh.identify(log[:5]).plot_compare(log[5]).axes.shape
        (1, 1)
        """
        return fit.comparison(*free_run(self, self._estimate, log), ax)

    def plot_fit(self, *, ax: Any = None) -> control.ControlPlot:
        """Draw how well a model of outputs fits its own log: in time, and in frequency with a 95% band.

        Parameters
        ----------
        ax : (3, q) array of matplotlib.axes.Axes, optional
            As for `Solution.plot_fit`.

        Returns
        -------
        control.ControlPlot
            The lines, axes and figure.

        Examples
        --------
        >>> u = np.random.default_rng(0).standard_normal((1, 10, 200))
        >>> log = sh.StochasticLinearSystem(-1, 1, C=0.05).simulate(0.02 * np.arange(200), 1, u=u, seed=0)
        >>> sh.identify(log, order="auto").plot_fit().axes.shape
        (3, 1)
        """
        if self._estimate.fitted is None:
            raise ValueError(
                "plot_fit is for a model that was learned from outputs, as with order='auto'. For a log of the whole "
                "state, check_fit(data) gives the fit, and the plant's plot_compare(data) a figure."
            )
        outputs = self.state_labels if self._estimate.resamples else self.sensor_labels
        return fit.draw(self._estimate.fitted, outputs[: len(self._estimate.fitted.measured)], self.input_labels, ax)

    def save(self, path: PathLike) -> None:
        """Write the plant with all its evidence, atomically and without pickle.

        Parameters
        ----------
        path : path
            A name that ends in .npz or .mat.

        Examples
        --------
        >>> u = np.random.default_rng(0).standard_normal((1, 10, 200))
        >>> log = sh.StochasticLinearSystem(-1, 1, C=0.05).simulate(0.02 * np.arange(200), 1, u=u, seed=0)
        >>> sh.identify(log).save("model.mat")
        """
        saved_plant.write(path, self, self._estimate)

    @classmethod
    def load(cls, path: PathLike) -> IdentifiedSystem:
        """Read a plant that `save` wrote.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        IdentifiedSystem
            The plant.

        Examples
        --------
        >>> u = np.random.default_rng(0).standard_normal((1, 10, 200))
        >>> log = sh.StochasticLinearSystem(-1, 1, C=0.05).simulate(0.02 * np.arange(200), 1, u=u, seed=0)
        >>> sh.identify(log).save("model.npz")
        >>> sh.IdentifiedSystem.load("model.npz").A.round()
        array([[-1.]])
        """
        return saved_plant.read(path, with_estimate)

    def _describe(self) -> tuple[str, Items]:
        (title, items), estimate = super()._describe(), self._estimate
        found = [("data", "; ".join(filter(None, [f"{estimate.logged_time:.4g} s", estimate.summary])))]
        parts = zip(
            ("x0", "u0", "v0"),
            self.operating_point,
            (self.state_labels, self.control_labels, self.disturbance_labels),
            strict=True,
        )
        point = [(name, Matrix(part[None], (), labels[: len(part)])) for name, part, labels in parts if part.any()]
        return title, [*found, *(("doubt", doubt.message) for doubt in self.doubts), *items, *point]


def with_estimate(plant: StochasticLinearSystem, estimate: Estimate) -> IdentifiedSystem:
    """Return a plant without integrators as one that carries this evidence."""
    identified = object.__new__(IdentifiedSystem)
    vars(identified).update(vars(plant), _estimate=estimate)
    return identified


def estimate_of(plant: Any) -> Estimate | None:
    """Return the evidence that a plant carries, if it was identified."""
    return plant._estimate if isinstance(plant, IdentifiedSystem) else None


def resamples_of(plant: StochasticLinearSystem, problem: Problem) -> Resampled | None:
    """Return the plant of a problem with the dynamics of each resample, if the user's plant has any."""
    estimate = estimate_of(plant)
    return None if estimate is None else Trials(estimate, problem).resampled()


def with_specs(problem: Problem, plant: StochasticLinearSystem, specs: Specs | None) -> Problem:
    """Return the problem for a user's plant with any specifications, which its resamples must meet too."""
    if specs is None:
        return problem
    check_fit(specs, problem.plant)
    resamples = resamples_of(plant, problem)
    if estimate_of(plant) and (resamples is None or allowance(resamples) < 0):
        raise InsufficientDataError(
            f"specifications must hold on {CONFIDENCE:.0%} of the resamples, and fewer than that gave a plant or were "
            "kept in this one's file. Identify it again, from a longer log if need be."
        )
    return problem._replace(specs=specs, resamples=resamples)


def at_rate(plant: StochasticLinearSystem, timing: Timing | None) -> tuple[StochasticLinearSystem, Timing | None]:
    """Return a model of outputs at a controller's sample time, which then needs no timing; and any other as it is."""
    estimate = estimate_of(plant)
    if timing is None or estimate is None or not isinstance(estimate.resamples, Models):
        return plant, timing
    if timing.delay:
        raise ValueError("a model of outputs has the delay of its log among its states. Leave out delay=.")
    if timing.sample_time == plant.dt:
        return plant, None
    tracked, sensors, (n, width) = tracked_by(plant), plant.sensors, estimate.resamples.base.shape
    held, states = width - n - len(estimate.operating_point[0]), plant.state_labels[: plant_of(plant).physical]
    slow = Models.of_plant(plant_of(plant)).slowed(samples_held(plant.dt, timing.sample_time), held)
    more = slow.base.shape[1] - len(states) - len(plant.input_labels)
    inputs = plant.input_labels + fresh_labels("error", more, plant.input_labels)
    system = slow.system(plant.ncontrols, inputs, dt=timing.sample_time, states=states, name=plant.name)
    assert sensors is not None
    Dv = np.pad(sensors.Dv, [(0, 0), (0, more)])
    system = with_estimate(
        system.with_sensors(sensors.Cy, noise=sensors.noise, Du=sensors.Du, Dv=Dv, names=sensors.labels), estimate
    )
    return system if tracked is None else tracked.on(system), None


def cost_through_sensors(output: Array, gamma: float, plant: StochasticLinearSystem) -> GameCost:
    """Return the cost on a plant's states, for z = `output` (y, the integrators, u, v). Sensor errors cost nothing."""
    assert plant.sensors is not None
    (q, n), p = plant.sensors.Cy.shape, plant.ndisturbances
    on_y, on_integrators, on_u, on_v = np.split(output, np.cumsum([q, plant.nstates - n, plant.ncontrols]), axis=1)
    Cz, Dv = np.hstack([on_y @ plant.sensors.Cy, on_integrators]), np.pad(on_v, [(0, 0), (0, p)])[:, :p]
    return GameCost.from_output(Cz, on_u + on_y @ plant.sensors.Du, gamma, Dv=Dv if Dv.any() else None)


def output_through_sensors(cost: GameCost, plant: StochasticLinearSystem) -> Array:
    """Undo `cost_through_sensors`. What the cost says of states that the sensors do not read is lost."""
    assert plant.sensors is not None
    (Cz, Dz), n = performance_output(cost, plant.nstates, plant.ncontrols), plant.sensors.Cy.shape[1]
    Dv = Dz[:, :0] if cost.Dv is None else cost.Dv
    return np.hstack([Cz[:, :n] @ np.linalg.pinv(plant.sensors.Cy), Cz[:, n:], Dz, Dv])
