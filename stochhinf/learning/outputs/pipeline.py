"""The plan from a log of outputs to a proved design, with the evidence for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._common.parallel import Progress
from ..._common.types import frozen
from ...cost import GameCost
from ...data.trajectory import TrajectoryData, samples_of
from ...errors import ConvergenceError
from ...synthesis.output_feedback.model import Model
from ...synthesis.problem import Design, Settings
from ...system import StochasticLinearSystem, problem_of
from ..diagnostics.doubts import Doubt, announce, no_disturbance
from ..diagnostics.excitation import single_steps
from ..diagnostics.signals import rounding_doubts
from ..estimation.operating_point import GivenPoint
from ..results import Evidence, cost_through_sensors
from ..uncertainty.levels import gamma_bound, gamma_share
from ..uncertainty.refusals import naming_the_misfit
from .attempts import Attempts
from .dither import dithered
from .plant import goal_of, in_users_units, operating_point, output_of, system_of
from .record import Record
from .regression import EXCERPT
from .summary import summarise
from .validation import fit_doubts

_WHOLE_SAMPLES = 0.02  # A sample time is a multiple of the log's if it is so near to one; clocks differ by less.
_MOST_HELD = 200  # Samples of the log in one of the controller's.


@dataclass(frozen=True)
class OutputOptions:
    """How to learn; `ModelFreePI` documents each. The `order` None is "auto", and `pushed` is B2="controls"."""

    order: int | None
    sample_time: float | None
    point: GivenPoint | None
    pushed: bool
    resamples: int
    progress: bool | None


@np.errstate(all="ignore")
def learn_from_outputs(
    data: TrajectoryData, cost: GameCost, options: OutputOptions
) -> tuple[StochasticLinearSystem, GameCost, Design, Evidence]:
    """Return the design for a log whose states are only outputs, with the plant and the cost on which it is proved."""
    samples, resamples = samples_of(data), options.resamples
    record = dithered(Record.of(samples, data.state_labels + data.input_labels))
    hold = 1
    if options.sample_time is not None:  # The step must divide the controller's sample time.
        hold = samples_held(record.step, options.sample_time)
        record = replace(record, step=options.sample_time / hold)
    output = output_of(cost, record, options.pushed)
    goal, disturbed = goal_of(output, record, options.pushed), bool(options.pushed or data.ndisturbances)
    gamma = cost.gamma if disturbed else math.inf
    doubts = rounding_doubts(samples.window(0, min(len(record), EXCERPT)), data.state_labels)
    doubts += [] if gamma == cost.gamma else [no_disturbance(cost.gamma)]
    if once := single_steps(samples, record.labels):
        doubts.append(Doubt("unconfirmed", once))
    with Progress(options.progress, "learning") as bar, naming_the_misfit(doubts):
        attempts = Attempts(record, hold, goal, gamma, options.order, resamples, doubts, bar.tick)
        choice, estimate, stable, more = attempts.first()
        predictor = estimate.realisation.predictor
        point, wrong = operating_point(predictor, record, options.point or GivenPoint(np.zeros(data.ndisturbances)))
        doubts += more + wrong + fit_doubts(estimate, record, choice.controller, goal)
        games = [stable.game(i, 1 / gamma) for i in range(len(stable.step))] if disturbed else []
        share, loops = len(stable.step) / resamples, [(game, game.zero_policies()[0]) for game in games]
        evidence = Evidence(
            stable_share=share,
            gamma_share=gamma_share(loops, resamples) if disturbed else share * (gamma == cost.gamma),
            gamma_bound=gamma_bound(loops, resamples) if disturbed else math.inf,
            logged_time=data.logged_time,
            logged_step=record.step,
            fitted=summarise(estimate.realisation, choice.order, record, output),
        )
    plant = system_of(choice.model, goal, record, hold, data.name)
    cost = cost_through_sensors(output, cost.gamma, plant)
    own = in_users_units(choice.controller, record)._replace(dt=plant.dt)
    design = Model(problem_of(plant, cost)).proved(own, gamma, Settings())
    if design is None:
        raise ConvergenceError(
            f"the controller could not be proved on the plant that the log shows, which has {plant.nstates} states. "
            "Raise gamma a little, or give a lower order."
        )
    y0, u0, v0 = np.split(point, [record.q, record.q + record.m])
    rest = frozen(y0), frozen(u0), frozen(np.pad(v0, (0, plant.ndisturbances - len(v0))))
    return plant, cost, design, evidence._replace(operating_point=rest, doubts=tuple(announce(doubts)))


def samples_held(step: float, sample_time: float) -> int:
    """Return how many of a log's steps make one of the controller's."""
    hold = round(sample_time / step)
    if not 1 <= hold <= _MOST_HELD or abs(sample_time / (hold * step) - 1) > _WHOLE_SAMPLES:
        raise ValueError(
            f"with order=, sample_time must be the log's {step:.6g} s or up to {_MOST_HELD} whole times that, such as "
            f"{int(np.clip(hold, 1, _MOST_HELD)) * step:.6g}; it is {sample_time:.6g}."
        )
    return hold
