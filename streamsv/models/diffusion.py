"""Partly observed diffusions: dY = drift dt + noise."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from streamsv.models.model import Model
from streamsv.numerics.arrays import Doubles

Lanes: TypeAlias = Any
"""A number, or an array with one for each particle."""

Start: TypeAlias = Callable[[Sequence[Lanes], int, np.random.Generator], Doubles]

_SIMULATED_SUBSTEPS = 50


@dataclass(frozen=True)
class Dynamics:
    coordinates: tuple[str, ...]
    """The observed ones first."""
    parameters: tuple[str, ...]
    drift: Callable[[Any], Sequence[Lanes]]
    diffusion: Callable[[Any], Sequence[Sequence[Lanes]]]

    def variables(self, position: Iterable[Lanes], values: Iterable[Lanes]) -> SimpleNamespace:
        names = (*self.coordinates, *self.parameters)
        return SimpleNamespace(**dict(zip(names, (*position, *values), strict=True)))

    def root(self, variables: SimpleNamespace) -> list[list[Lanes]]:
        """The rows of the diffusion matrix's Cholesky factor. NaN where there is none."""
        matrix = self.diffusion(variables)
        root: list[list[Lanes]] = []
        for a in range(len(self.coordinates)):
            row: list[Lanes] = []
            root.append(row)
            for b in range(a + 1):
                rest = matrix[a][b]
                for left, right in zip(row, root[b], strict=False):
                    if not (is_zero(left) or is_zero(right)):
                        rest = rest - left * right
                row.append(0.0 if is_zero(rest) else _root_entry(rest, a == b, root[b]))
        return root


def _root_entry(rest: Lanes, on_diagonal: bool, pivot_row: list[Lanes]) -> Lanes:
    rest = np.asarray(rest, np.float32)
    return np.sqrt(rest) if on_diagonal else rest / pivot_row[-1]


def is_zero(term: Lanes) -> bool:
    """Whether this is a zero for all particles alike, and so needs no arithmetic."""
    return not getattr(term, "ndim", 0) and term == 0


@dataclass(frozen=True, kw_only=True)
class DiffusionModel(Model):
    dynamics: Dynamics
    start: Start
    """Draws of where the coordinates start, a row for each, given the parameters."""
    ratios: Mapping[str, str] = field(default_factory=dict)
    """Parameters whose default prior is on their ratio to another, by name."""


def simulate_euler(
    dynamics: Dynamics,
    start: Start,
    values: Doubles,
    rng: np.random.Generator,
    block: int,
) -> Iterator[tuple[Doubles, Doubles]]:
    position, dt = start(list(values), 1, rng), 1 / _SIMULATED_SUBSTEPS
    while True:
        ends = np.empty((block + 1, len(position)))
        ends[0] = position[:, 0]
        for end in ends[1:]:
            for noise in rng.normal(0, math.sqrt(dt), (_SIMULATED_SUBSTEPS, len(position))):
                variables = dynamics.variables(position.copy(), values)
                terms = zip(dynamics.drift(variables), dynamics.root(variables), strict=True)
                for own, (drift, row) in zip(position, terms, strict=True):
                    own += drift * dt + sum(a * b for a, b in zip(row, noise, strict=False))
            end[:] = position[:, 0]
        yield np.diff(ends[:, 0]), ends[1:, 1]
