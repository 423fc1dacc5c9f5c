"""M(P), the quadratic form in (x, u, v) from which policies are evaluated and improved.

Inside this package the disturbance is measured in units of 1/γ. Then the cost puts -I into Mvv for every γ, and
γ = inf needs no case of its own: the disturbance just has no effect.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._common.types import Array
from ..linalg.basics import identity, is_positive, solve, solve_positive, symmetric
from ..linalg.precision import rounded


@dataclass(slots=True)
class Hamiltonian:
    """The blocks of M(P); `size` is, for each state, that of the terms which cancel in the xx block.

    Mvv is `vv` - I. Where `vu` and `vv` are None they are zero, and the two best policies are independent.
    """

    xx: Array
    ux: Array
    uu: Array
    vx: Array
    size: Array
    vu: Array | None = None
    vv: Array | None = None

    @property
    def penalty(self) -> Array:
        """-Mvv. Unless it is positive definite, the disturbance can make the cost as large as it likes."""
        eye = identity(len(self.vx))
        return eye if self.vv is None else eye - self.vv

    def is_concave(self) -> bool:
        """Tell whether Mvv ≺ 0."""
        return self.vv is None or is_positive(self.penalty)

    def policies(self) -> tuple[Array, Array]:
        """Return the Lu and Lv at which the form is stationary: the saddle point, if it `is_concave`."""
        Lu = -solve_positive(self.uu, self.ux)
        if self.vu is None:
            return Lu, self.vx
        # The control is eliminated first, since Mvv itself becomes singular at the least γ.
        reply = solve_positive(self.uu, self.vu.T)
        Lv = solve(self.penalty + self.vu @ reply, self.vx + self.vu @ Lu)
        return Lu - reply @ Lv, Lv

    def best_control(self, Lv: Array | None = None) -> Array:
        """Return the best Lu against Lv, or else against the worst disturbance."""
        if Lv is None or self.vu is None:
            return self.policies()[0]
        return -solve_positive(self.uu, self.ux + self.vu.T @ Lv)

    def defect(self, Lu: Array, Lv: Array) -> Array:
        """Return [I; Lu; Lv]' M [I; Lu; Lv], which is zero when P is the value of these policies."""
        half = Lu.T @ (self.ux + 0.5 * (self.uu @ Lu)) + Lv.T @ (self.vx - 0.5 * Lv)
        if self.vu is not None:
            half = half + Lv.T @ (self.vu @ Lu + 0.5 * (self.vv @ Lv))
        return self.xx + half + half.T

    def riccati(self, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        """Return the defect of the Riccati equation and each state's size of terms, given the `policies`."""
        control, disturbance = self.ux.T.dot(Lu), self.vx.T.dot(Lv)
        size = rounded(self.size + abs(control.diagonal()) + abs(disturbance.diagonal()))
        return symmetric(self.xx + control + disturbance), size
