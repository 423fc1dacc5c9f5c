"""The level and the specifications of a design, for the coefficients as they are rounded."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from ..model.controller import Controller
from ..synthesis.evaluation import Evaluation
from ..synthesis.output_feedback.model import Model
from ..synthesis.problem import Problem, Settings
from ..synthesis.requirements.scope import Scope, Verdict
from ..synthesis.tolerances.worst_case import WorstCase
from .program import Program
from .text import Real

_SPARE = 1.02  # The level that a refusal suggests is this factor above the norm, which leaves a proof over ranges room.


class Proved(NamedTuple):
    """A `program`, and the words for what is `shown` of it."""

    program: Program
    shown: str


@np.errstate(all="ignore")
def first_proved(programs: list[Program], problem: Problem, exact: Controller, real: Real) -> Proved:
    """Return the first of them that keeps the problem's level and specifications. Their controller was `exact`."""
    finite = [program for program in programs if np.isfinite(program.coefficients).all()]
    for program in finite:
        if (shown := _level(problem, program.controller)) and not _missed(problem, program.controller):
            met = " They were computed to meet the design's specifications too." * bool(problem.specs)
            return Proved(program, shown + met)
    if not finite:
        raise ConvergenceError(
            f"a coefficient is beyond the range of {real.dtype}. Give dtype='float64', or change units."
        )
    wider = "Give dtype='float64'" if real.name == "float" and _level(problem, exact) else ""
    if _level(problem, best := finite[0].controller):
        advice = f"{wider}, or design" if wider and not _missed(problem, exact) else "Design it again"
        raise ConvergenceError(
            f"the controller, as it is rounded to {real.dtype}, misses {_missed(problem, best)} of its specifications. "
            f"{advice} for limits that it can meet with room to spare."
        )
    norm, ways = _norm(problem, best), [wider] * bool(wider)
    if math.isfinite(norm) and math.isfinite(problem.gamma):
        level = float(f"{_SPARE * max(norm, problem.gamma):.4g}")
        ways.append(f"give gamma={level:g}, which is then proved in its place")
    advice = ", or ".join([*ways, "design for a higher gamma or a longer sample time, which gives gentler gains"])
    lost = (
        f"attain gamma = {problem.gamma:.7g}" if math.isfinite(problem.gamma) and math.isfinite(norm) else "be stable"
    )
    raise ConvergenceError(
        f"the controller, as it is rounded to {real.dtype}, could not be proved to {lost}. "
        f"{advice[0].upper()}{advice[1:]}."
    )


def _level(problem: Problem, controller: Controller) -> str:
    """Say what is shown of the level; nothing if it is lost."""
    gamma, family = problem.gamma, problem.family
    claim = "keep the loop stable in mean square" + f", and attain gamma = {gamma:.7g}" * math.isfinite(gamma)
    with suppress(ConvergenceError):
        if family is None:
            proved = Model(problem).proved(controller, gamma, Settings()) or _is_stable(problem, controller)
            return f"These coefficients, as they are rounded, are proved to {claim}." * bool(proved)
        if (worst := WorstCase(family, controller)).prove(gamma) or worst.is_only_checked:
            worst.warn_if_only_checked("the rounded controller")
            return f"That these coefficients, as they are rounded, {claim} is {worst.coverage.text(family)} ({family})."
    return ""


def _is_stable(problem: Problem, controller: Controller) -> bool:
    """For γ = inf that is all, and its proof needs no cost."""
    return math.isinf(problem.gamma) and bool(Evaluation(problem.plant, controller).stability())


def _norm(problem: Problem, controller: Controller) -> float:
    loop = WorstCase(problem.family, controller) if problem.family else Evaluation(problem.plant, controller)
    found = loop.computed_norm()
    return math.inf if found is None else found


def _missed(problem: Problem, controller: Controller) -> str:
    """Name the specifications that it misses."""
    if problem.specs is None:
        return ""
    verdict = Verdict.of(problem.specs, Scope(problem.plant, problem.family, problem.resamples), controller)
    return " and ".join(name for name in problem.specs.stated if not verdict.worst(name)[-1])
