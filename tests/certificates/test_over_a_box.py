"""The proof must fail for a level that one member misses, whatever X the search offers it."""

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.certificates.over_a_box import BoxLoop, failure
from stochhinf.controllers import judged
from stochhinf.linalg.basics import BreakdownError
from stochhinf.synthesis.problem import Settings
from stochhinf.synthesis.tolerances.cover import Cover
from stochhinf.synthesis.tolerances.storage import parts_of, storage
from stochhinf.system import problem_of

COST = sh.GameCost(1, 1)
LOOPS = {"continuous": (0, {}), "discrete": (0.3, {}), "digital": (0, {"sample_time": 0.2, "delay": 0.1})}


def offered(kind, noise, sensors):
    """Return what makes a loop for a level, the norm of its worst member, and a proof for 2% above that."""
    dt, timing = LOOPS[kind]

    def model(m, k):
        F = np.array([[0, 1, 0, 0], [-k / m, -1 / m, 1 / m, 1 / m]])
        F = np.eye(2, 4) + dt * F if dt else F
        return F[:, :2], F[:, 2], F[:, 3]

    plant = sh.StochasticLinearSystem.from_parameters(model, {"m": 1, "k": 1}, noise, ranges={"m": (0.9, 1.1)}, dt=dt)
    plant = plant.with_sensors(np.eye(2), noise=0.2) if sensors else plant
    worst = judged(problem_of(plant, COST), [[0.5, 1]], **timing)
    cover, level = (
        Cover(worst.family, worst.controller, Settings()),
        sh.hinf_norm(plant.at(m=1.1), COST, [[0.5, 1]], **timing),
    )
    enclosed = cover.formula.over(cover.basis, cover.ranges.low, cover.ranges.high)
    loop = BoxLoop.of(cover.loop, enclosed, cover.formula.base.shape, 1 / (1.02 * level))
    return cover.fit, *storage(loop, cover.fit, [2 * count for count in parts_of(loop)] if timing else [1])


def pushed(loop, factor):
    """Return the loop for a level that is lower by a factor."""
    n, size = loop.stages[0].F.radius.shape
    more = np.diag(np.where(np.arange(size) < n, 1, factor))
    stages = [own._replace(F=own.F @ more, G=[G @ more for G in own.G], W=more @ own.W @ more) for own in loop.stages]
    return loop._replace(stages=stages)


@pytest.mark.parametrize("sensors", [False, True])
@pytest.mark.parametrize("noise", [{}, {"k": 0.3}])
@pytest.mark.parametrize("kind", LOOPS)
def test_a_level_is_proved_above_the_worst_norm_and_not_below_it(kind, noise, sensors):
    fit, loop, P, pieces = offered(kind, noise, sensors)
    assert failure(loop, fit, P, pieces) is None
    for scale in 0.9, 1, 1.1:
        scaled = [piece._replace(changes=scale * piece.changes) for piece in pieces]
        assert failure(pushed(loop, 1.021), fit, scale * P, scaled) is not None


def test_what_the_polynomials_leave_out_counts_against_the_proof():
    fit, loop, P, pieces = offered("continuous", {}, False)
    loop.stages[0].F.radius += 0.1 * loop.stages[0].F.size
    assert failure(loop, fit, P, pieces) is not None


def test_a_digital_proof_needs_x_to_fall_at_the_sample():
    fit, loop, P, pieces = offered("digital", {}, False)
    assert failure(loop._replace(jump=loop.jump * 1.1), fit, P, pieces) is not None


def test_an_unstable_loop_is_not_proved_by_a_negative_x():
    fit, loop, P, pieces = offered("continuous", {}, False)
    mirrored = loop._replace(stages=[loop.stages[0]._replace(F=-loop.stages[0].F)])
    with pytest.raises(BreakdownError, match="positive"):
        failure(mirrored, fit, -P, pieces)
