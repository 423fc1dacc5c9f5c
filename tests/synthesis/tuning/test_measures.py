"""Each measure against an independent value, and its slope against central differences."""

import math

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.synthesis.problem import Settings
from stochhinf.synthesis.tuning import measures
from stochhinf.synthesis.tuning.objective import Goal, Objective
from stochhinf.synthesis.tuning.tuner import Tuner
from stochhinf.system import problem_of

import oracles
from problems import sensed_problem

KINDS = pytest.mark.parametrize(("dt", "noise"), [(0, 0), (0, 0.1), (0.1, 0), (0.1, 0.1)])


def stable_point(dt, noise, structure):
    plant, cost = sensed_problem(0, 3, dt, noise)
    tuner = Tuner([problem_of(plant, cost, None, structure)], Settings())
    return plant, cost, tuner, next(iter(next(tuner.races())))[2].x


@KINDS
@pytest.mark.parametrize("structure", [sh.Structure.order(1), sh.Structure.pid()], ids=repr)
def test_slopes(dt, noise, structure):
    _, _, tuner, x = stable_point(dt, noise, structure)
    loop, level = tuner.loops[0], math.exp(tuner.level.at(x))
    costs = [measures.Cost.on(theta, loop) for theta in (0, 0.5 / level**2)]
    for measure in measures.mean_growth, measures.growth, measures.extremity, measures.Level(), *costs:
        objective = Objective(tuner.form, [Goal(loop, measure)], 0.01)
        slope, steps = objective.function()(x, math.inf)[1](), 1e-5 * np.abs(x)
        wanted = [(objective.at(x + step) - objective.at(x - step)) / 2 for step in np.diag(steps)]
        assert np.linalg.norm(slope * steps - wanted) < 1e-2 * np.linalg.norm(wanted), measure


@KINDS
def test_values(dt, noise):
    plant, cost, tuner, x = stable_point(dt, noise, sh.Structure.order(1))
    controller = sh.controllers.as_statespace(tuner.problem.plant, tuner.form.controller(x))
    loop = tuner.loops[0].closed(tuner.form.gain(x))
    assert math.exp(measures.Level()(loop)[0]) == pytest.approx(oracles.sensed_norm(plant, cost, controller), rel=3e-5)
    F, Gs, _ = oracles.sensed_loop(plant, cost, controller)
    A, Cs = F[:, :4], list(Gs[:, :, :4])
    rate = oracles.decay_rate(-np.eye(4) / 2, [A, *Cs]) if dt else oracles.decay_rate(A, Cs) * tuner.loops[0].time
    assert -2 * measures.growth(loop)[0] == pytest.approx(rate, rel=1e-6)
