"""Evenly spread points in the unit cube."""

import os
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numba
import numpy as np
import scipy
from numpy.typing import NDArray

from streamsv.numerics.arrays import Doubles

_BITS = 30
_MOST_KEPT = 1 << 18  # numbers in one file


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> Doubles:
    """Scrambled Sobol points strictly inside the cube, one a column."""
    if not dimensions:
        return np.empty((0, count))
    # Scrambling anew would cost more than most refreshes, so each draw shifts one set.
    shift = rng.integers(2**_BITS, size=(dimensions, 1))
    return ((_digits(dimensions, count) ^ shift).astype(np.float64) + 0.5) / (1 << _BITS)


@lru_cache(maxsize=16)
def _digits(dimensions: int, count: int) -> NDArray[np.int64]:
    """Kept beside the compiled kernels, since importing scipy.stats is a third of a start."""
    folder = Path(numba.config.CACHE_DIR or Path(__file__).with_name("__pycache__"))
    path = folder / f"sobol-{scipy.__version__}-{dimensions}x{count}.bin"
    with suppress(OSError, ValueError):
        return np.fromfile(path, np.int64).reshape(dimensions, count)

    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, bits=_BITS, seed=0).random_base2((count - 1).bit_length())
    digits = np.ascontiguousarray(points[:count].T * 2**_BITS).astype(np.int64)
    if digits.size <= _MOST_KEPT:
        with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder) as file:
            file.write(digits.tobytes())
            file.flush()
            os.fsync(file.fileno())
            os.link(file.name, path)  # So that no reader sees half of it.
    return digits
