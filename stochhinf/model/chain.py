"""The Markov chain of a plant that jumps between modes, or whose packets are lost."""

from __future__ import annotations

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array

_SQUARINGS = 60  # So many cover a chain whose slowest and fastest jumps are as far apart as double precision allows.


class Chain(NamedTuple):
    """The mode goes from i to j at `rates`[i, j] in continuous time, and with `chances`[i, j] at each step or sample.

    The rows of the one add up to 0, and those of the other to 1.
    """

    rates: Array
    chances: Array

    @classmethod
    def of(cls, transitions: Array, discrete: bool) -> Chain:
        """Return one that has only chances, or only rates."""
        return cls(0 * transitions, transitions) if discrete else cls(transitions, np.eye(len(transitions)))

    def beside(self, other: Chain) -> Chain:
        """Return the chain of this mode and an independent one, whose number changes fastest."""
        own, theirs = np.eye(len(self.rates)), np.eye(len(other.rates))
        return Chain(np.kron(self.rates, theirs) + np.kron(own, other.rates), np.kron(self.chances, other.chances))

    def shares(self) -> Array:
        """Return the stationary distribution; where there are several, the one that a uniform start leads to."""
        eye = np.eye(len(self.rates))
        step = (2 * eye + self.chances + self.rates / (np.abs(self.rates).max() or 1.0)) / 3
        for _ in range(_SQUARINGS):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return np.asarray(step.mean(axis=0))


class Link(NamedTuple):
    """A channel that loses a `share` of its packets, `burst` in a row on average, or else independently.

    It is `at` the "controls" or the "sensors". In place of a lost packet the receiver takes zero, or with `hold` the
    last one. This is Gilbert's channel (Bell System Technical Journal 39, 1960).
    """

    share: float
    burst: float | None
    hold: bool
    at: str

    @property
    def staying(self) -> float:
        """The chance that the packet after a lost one is lost too."""
        return self.share if self.burst is None else 1 - 1 / self.burst

    @property
    def highest_share(self) -> float:
        """That at which no two packets in a row arrive, with bursts of this length."""
        return 1.0 if self.burst is None else self.burst / (1 + self.burst)

    def chain(self) -> Chain:
        """Return its chain. In the mode 0 the packet arrives; a link that loses nothing has no other."""
        if not self.share:
            return Chain.of(np.ones((1, 1)), True)
        failing = min(self.share * (1 - self.staying) / (1 - self.share), 1.0)
        return Chain.of(np.array([[1 - failing, failing], [1 - self.staying, self.staying]]), True)

    def __str__(self) -> str:
        how = "independently" if self.burst is None else f"{self.burst:.4g} in a row on average"
        packets = "commands" if self.at == "controls" else "samples"
        instead = "the last one" if self.hold else "zero"
        return f"{100 * self.share:.4g}% of the {packets} are lost, {how}, and {instead} takes their place"


Fates = dict[str, tuple[Link, bool]]  # For each place that has a link: that link, and whether its packet is lost.


class Jumps(NamedTuple):
    """A plant's `modes`, which are plants themselves, with the chain `between` them; and its lossy `links`.

    A plant that has only links has no modes.
    """

    modes: tuple[Any, ...]
    between: Chain
    links: tuple[Link, ...] = ()

    def chain(self) -> Chain:
        """Return that of the mode and the fates of the packets together."""
        return reduce(Chain.beside, (link.chain() for link in self.links), self.between)

    def cases(self) -> list[tuple[int, Fates]]:
        """Return the mode and the fates for each state of that chain."""
        fates = ([(link, False), (link, True)][: 1 + bool(link.share)] for link in self.links)
        return [
            (mode, {fate[0].at: fate for fate in own}) for mode, own in product(range(self.number), product(*fates))
        ]

    @property
    def number(self) -> int:
        """The number of modes; 1 where there are none."""
        return len(self.between.rates)

    def fates(self) -> Array:
        """Return the stationary chance of each fate of the packets, in the order of the `cases` of one mode."""
        return reduce(np.kron, (link.chain().shares() for link in self.links), np.ones(1))

    def over_links(self, stack: Array) -> Array:
        """Average a matrix for each of the `cases` over the fates of the packets. That leaves one for each mode."""
        shares = self.fates()
        return np.asarray(np.tensordot(shares, stack.reshape(self.number, len(shares), *stack.shape[1:]), (0, 1)))
