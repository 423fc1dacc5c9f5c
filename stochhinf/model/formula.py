"""A model's matrices as a formula in its parameters, which is recorded while the user's function runs once.

The function is called with `Symbol` objects in place of numbers, as automatic differentiation by operator overloading
does it (Griewank and Walther, Evaluating Derivatives, 2008). A formula can be saved, and evaluated over a whole box.
"""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Sequence
from functools import partialmethod
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._common.types import Array
from ..linalg.basics import BreakdownError
from ..linalg.chebyshev import Basis, Polynomial, TooWideError, basis_of

# A step is (operation, a, b). A saved formula numbers the operations by their place here.
OPERATIONS = ("parameter", "constant", "add", "multiply", "divide", "power", "exp", "log", "sin", "cos")
_BINARY = {"add": operator.add, "multiply": operator.mul, "divide": operator.truediv}
_SIGN_DEGREE = 3  # Of the polynomials by which the sign of a value is found over a box,
_SIGN_BOXES = 2000  # which is cut into at most so many parts.
_NARROWEST = 1e-10  # Of a range. A divisor that is not kept from zero on so narrow a part is zero there.

Step = tuple[str, float, float]


class Formula(NamedTuple):
    """The array `base`, whose flat `positions` take the results of the steps with the numbers `results`.

    Of a step's a and b, the operands are numbers of earlier steps. A parameter's a is its position, a constant's a is
    its value, and a power's b is its exponent.
    """

    steps: tuple[Step, ...]
    base: Array
    positions: Array
    results: Array

    def __call__(self, point: Array) -> Array:
        """Return the array for these parameters."""
        with np.errstate(all="ignore"):
            values, whole = np.array(_run(self.steps, point, np.float64)), self.base.copy()
        whole.flat[self.positions] = values[self.results]
        return whole

    def over(self, basis: Basis, low: Array, high: Array) -> Polynomial:
        """Enclose it over a box, with the matrices one above the other."""
        values, size = _run_over(self.steps, basis, low, high), self.base.size
        terms, radius = np.zeros((len(basis.orders), size)), np.zeros(size)
        terms[0] = self.base.ravel()
        for position, value in zip(self.positions, (values[i] for i in self.results), strict=True):
            terms[: len(value.terms), position], radius[position] = value.terms.ravel(), value.radius.item()
        width = self.base.shape[-1]
        return Polynomial(basis, terms.reshape(len(terms), -1, width), radius.reshape(-1, width))

    def pole(self, low: Array, high: Array) -> Array | None:
        """Return a point of a box at which it divides by zero, if one is found."""
        for operation, a, b in self.steps:
            if operation == "divide" or (operation == "power" and b < 0):
                where = _signs(self.steps, int(b if operation == "divide" else a), low, high)[1]
                if where is not None:
                    return where
        return None


def _run(steps: Sequence[Step], parameters: Any, constant: Callable[[float], Any]) -> list[Any]:
    """Return the result of each step, in any kind of number."""
    values: list[Any] = []
    for operation, a, b in steps:
        if operation in ("parameter", "constant"):
            values.append(constant(a) if operation == "constant" else parameters[int(a)])
        elif operation in _BINARY:
            values.append(_BINARY[operation](values[int(a)], values[int(b)]))
        elif operation == "power":
            values.append(values[int(a)] ** b)
        else:
            x = values[int(a)]
            values.append(getattr(x, operation)() if isinstance(x, Polynomial) else getattr(np, operation)(x))
    return values


def _run_over(steps: Sequence[Step], basis: Basis, low: Array, high: Array) -> list[Polynomial]:
    variables = [Polynomial.variable(basis, i, *ends) for i, ends in enumerate(zip(low, high, strict=True))]
    try:
        return _run(steps, variables, variables[0].constant)
    except OverflowError:
        raise TooWideError(variables[0]) from None


@np.errstate(all="ignore")
def _signs(steps: Sequence[Step], number: int, low: Array, high: Array) -> tuple[int, Array | None]:
    """Return the sign of a step over a box, or 0 if none was proved; and any point at which it was found zero."""
    basis, boxes, signs = basis_of(len(low), _SIGN_DEGREE), [(low, high)], set[int]()
    for _ in range(_SIGN_BOXES):
        if not boxes:
            return (signs.pop() if len(signs) == 1 else 0), None
        box, found = boxes.pop(), True
        try:
            value = _run_over(steps[: number + 1], basis, *box)[-1]
        except TooWideError as error:
            value, found = error.argument, False
        if found and abs(value.terms[0].item()) > value.range.error().item():
            signs.add(int(np.sign(value.terms[0].item())))
        elif (box[1] - box[0])[cut := int(value.variation().argmax())] > _NARROWEST * (high - low)[cut]:
            boxes += halves(*box, cut)
        else:
            return 0, (box[0] + box[1]) / 2 if found else None
    return 0, None


def halves(low: Array, high: Array, parameter: int) -> list[tuple[Array, Array]]:
    """Cut a box in two."""
    middle, cut = (low + high) / 2, np.arange(len(low)) == parameter
    return [(np.where(cut, middle, low), high), (low, np.where(cut, middle, high))]


class Tape:
    """The steps that have been recorded, for parameters within a box. It is `spoiled` once one could not be."""

    def __init__(self, low: Array, high: Array) -> None:
        self.box, self.steps, self.spoiled = (low, high), list[Step](), False
        self._numbers: dict[Step, int] = {}

    def record(self, operation: str, a: float, b: float = 0) -> Symbol:
        """Return the result of a step. No step is recorded twice."""
        if (step := (operation, float(a), float(b))) not in self._numbers:
            self._numbers[step] = len(self.steps)
            self.steps.append(step)
        return Symbol(self, self._numbers[step])

    def slopes(self, of: Symbol, count: int) -> list[Any]:
        """Return the derivative of each of the first so many steps in one of them."""
        slopes: list[Any] = []
        for number, (operation, a, b) in enumerate(self.steps[:count]):
            if number == of.number or operation in ("parameter", "constant"):
                slopes.append(float(number == of.number))
                continue
            own, x, dx = Symbol(self, number), Symbol(self, int(a)), slopes[int(a)]
            y, dy = (Symbol(self, int(b)), slopes[int(b)]) if operation in _BINARY else (x, 0.0)
            rules: dict[str, Callable[..., Any]] = {
                "add": lambda own, x, dx, y, dy, b: dx + dy,
                "multiply": lambda own, x, dx, y, dy, b: y * dx + x * dy,
                "divide": lambda own, x, dx, y, dy, b: (dx - own * dy) / y,
                "power": lambda own, x, dx, y, dy, b: b * x ** (b - 1) * dx,
                "exp": lambda own, x, dx, y, dy, b: own * dx,
                "log": lambda own, x, dx, y, dy, b: dx / x,
                "sin": lambda own, x, dx, y, dy, b: x.cos() * dx,
                "cos": lambda own, x, dx, y, dy, b: -x.sin() * dx,
            }
            slopes.append(0.0 if _is(dx, 0) and _is(dy, 0) else rules[operation](own, x, dx, y, dy, b))
        return slopes

    def formula(self, entries: Array) -> Formula:
        """Return that of an array of symbols and numbers."""
        if self.spoiled:
            raise BreakdownError("a step was not recorded")
        recorded = np.array([isinstance(entry, Symbol) for entry in entries.flat]).reshape(entries.shape)
        results = np.array([entry.number for entry in entries[recorded]], int)
        return Formula(
            tuple(self.steps), np.where(recorded, 0, entries).astype(float), np.flatnonzero(recorded), results
        )


def _is_plain(value: Any) -> bool:
    return issubclass(type(value), numbers.Real)


def _is(value: Any, number: float) -> bool:
    return _is_plain(value) and value == number


class Symbol:
    """A number that records what is done with it. numpy calls its methods for ``np.sqrt`` and the like."""

    def __init__(self, tape: Tape, number: int) -> None:
        self.tape, self.number = tape, number

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """``isinstance`` and ``np.isscalar`` take it for a float, so that a function goes the way it goes for one."""
        return float

    def _with(self, operation: str, other: Any, swapped: bool = False) -> Any:
        if _is_plain(other):
            other = self.tape.record("constant", float(other))
        if not isinstance(other, Symbol):
            return NotImplemented
        return self.tape.record(operation, *(self.number, other.number)[:: -1 if swapped else 1])

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else self._with("add", other)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if _is(other, 0) else self if _is(other, 1) else self._with("multiply", other)

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, Symbol):
            return (self.log() * power).exp()
        if _is(power, 0) or _is(power, 1):
            return self if power else 1.0
        return self.tape.record("power", self.number, float(power)) if _is_plain(power) else NotImplemented

    def __rpow__(self, base: Any) -> Any:
        return self.tape.record("constant", float(base)) ** self if _is_plain(base) else NotImplemented

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Symbol:
        return self

    def __sub__(self, other: Any) -> Any:
        return self + -1 * other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __abs__(self) -> Any:
        return self * self._sign()

    def sqrt(self) -> Any:
        """Return the square root."""
        return self**0.5

    def tan(self) -> Any:
        """Return the tangent."""
        return self.sin() / self.cos()

    def tanh(self) -> Any:
        """Return the hyperbolic tangent."""
        return 1 - 2 / ((2 * self).exp() + 1)

    def _function(self, name: str) -> Symbol:
        return self.tape.record(name, self.number)

    def _sign(self) -> int:
        """A branch can be recorded if it is the same all over the box."""
        return _signs(self.tape.steps, self.number, *self.tape.box)[0] or self._refuse()

    def _compared(self, relation: Callable[[int, int], bool], other: Any = 0) -> bool:
        difference = self - other
        return relation(difference._sign(), 0) if isinstance(difference, Symbol) else self._refuse()

    def _refuse(self) -> NoReturn:
        self.tape.spoiled = True  # The function may catch the error, and go another way.
        raise TypeError("a parameter with a range is no single number")

    __radd__ = __add__
    __rmul__ = __mul__
    __truediv__ = partialmethod(_with, "divide")
    __rtruediv__ = partialmethod(_with, "divide", swapped=True)
    deg2rad = radians = partialmethod(__mul__, np.pi / 180)
    exp = partialmethod(_function, "exp")
    log = partialmethod(_function, "log")
    sin = partialmethod(_function, "sin")
    cos = partialmethod(_function, "cos")
    __lt__ = __le__ = partialmethod(_compared, operator.lt)
    __gt__ = __ge__ = partialmethod(_compared, operator.gt)
    __eq__: Any = partialmethod(_compared, operator.eq)
    __ne__: Any = partialmethod(_compared, operator.ne)
    __bool__ = __ne__
    __float__ = __int__ = __complex__ = __hash__ = _refuse
