"""A running sum of quadratics, each fitted to samples of one log-likelihood."""

from dataclasses import dataclass

import numpy as np

from streamsv.numerics.arrays import Doubles
from streamsv.numerics.proposal import cholesky_with_ridge

# The sum may rise for this many sds of the latest samples, and no further.
_FARTHEST_PEAK = 30.0


@dataclass(frozen=True)
class Quadratic:
    """gradient . z + z . hessian . z / 2, where x = center + scale z.

    The frame is that of the latest samples, which keeps the fit well conditioned
    however narrow they become. Points are columns, and the constant is dropped.
    """

    center: Doubles
    scale: Doubles
    gradient: Doubles
    hessian: Doubles

    @classmethod
    def zero(cls, dimensions: int) -> "Quadratic":
        vector = np.zeros(dimensions)
        return cls(vector, np.eye(dimensions), vector, np.zeros((dimensions, dimensions)))

    def times(self, factor: float) -> "Quadratic":
        return Quadratic(self.center, self.scale, factor * self.gradient, factor * self.hessian)

    def plus_fit(self, points: Doubles, heights: Doubles) -> "Quadratic":
        """This quadratic plus the least-squares one through `heights`."""
        center = points.mean(axis=1)
        offsets = points - center[:, None]
        scale = cholesky_with_ridge(offsets @ offsets.T / len(heights))
        gradient, hessian = _least_squares(np.linalg.solve(scale, offsets), heights)

        origin = np.linalg.solve(self.scale, center - self.center)
        change = np.linalg.solve(self.scale, scale)
        gradient = gradient + change.T @ (self.gradient + self.hessian @ origin)
        hessian = hessian + change.T @ self.hessian @ change
        return Quadratic(center, scale, gradient, _bend_down(gradient, hessian))

    def at(self, points: Doubles) -> Doubles:
        z = np.linalg.solve(self.scale, points - self.center[:, None])
        heights: Doubles = self.gradient @ z + 0.5 * (z * (self.hessian @ z)).sum(axis=0)
        return heights


def _bend_down(gradient: Doubles, hessian: Doubles) -> Doubles:
    """Give the quadratic a peak within reach.

    A fit says nothing about places far from its samples, and must not lure a search there.
    """
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.minimum(curvatures, -np.abs(axes.T @ gradient) / _FARTHEST_PEAK)
    bent: Doubles = axes * curvatures @ axes.T
    return bent


def _least_squares(z: Doubles, heights: Doubles) -> tuple[Doubles, Doubles]:
    dimensions, count = z.shape
    rows, columns = np.triu_indices(dimensions)
    design = np.vstack([np.ones(count), z, z[rows] * z[columns]])
    terms = np.linalg.lstsq(design.T, heights - heights.mean(), rcond=1e-6)[0].astype(np.float64)
    upper = np.zeros((dimensions, dimensions))
    upper[rows, columns] = terms[1 + dimensions :]
    return terms[1 : 1 + dimensions], upper + upper.T
