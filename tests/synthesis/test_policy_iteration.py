import numpy as np
import pytest

import stochhinf as sh
from stochhinf.games.frame import Frame, in_any_frame
from stochhinf.linalg.basics import BreakdownError
from stochhinf.linalg.precision import extended_precision
from stochhinf.synthesis.policy_iteration import Iterate, Rules, iterate

import oracles
from problems import ONE, ONE_COST, ONE_LQR, ONE_P, error, game_for, random_problem, transformed


@pytest.mark.parametrize("kind", ["balanced", "whitened", "wide"])
def test_each_step_is_a_policy_evaluation_in_any_frame(kind):
    T = np.diag([1e3, 1e-2])
    (plant, cost), steps = transformed(ONE, ONE_COST, T), []
    with extended_precision():
        frame = Frame.of(game_for(plant, cost))
        frame = {"balanced": frame, "whitened": frame.whitened(ONE_P)[0], "wide": frame.in_extended_precision()}[kind]
        start = frame.gain_of(-ONE_LQR @ T), frame.game.zero_policies()[1]
        iterate(frame.game, *start, Rules(1e-12), 20, lambda *step: steps.append(Iterate(*step)))
        steps = [frame.restore(step.P, step.Lu, step.Lv) for step in steps]
    assert max(error(P, oracles.lyapunov(*oracles.closed(plant, cost, Lu, Lv))) for P, Lu, Lv in steps) < 1e-9
    assert error(steps[-1][0], T @ ONE_P @ T) < 1e-5


@pytest.mark.parametrize(("n", "expected"), [(3, ["plain", "wide"]), (20, ["plain", *["whitened"] * 3])])
def test_order_of_the_frames(n, expected):
    tried = []

    def task(frame):
        tried.append("wide" if frame.is_extended else "plain" if frame.basis is None else "whitened")
        raise BreakdownError("no luck", np.eye(n))

    with pytest.raises(BreakdownError):
        in_any_frame(Frame.of(game_for(random_problem(0, n)[0], sh.GameCost(1, 1))), task)
    assert tried == expected
