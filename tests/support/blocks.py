"""Standard errors for series whose neighbouring values are correlated."""

import numpy as np


def block_error(values):
    """The standard error of the mean of n values, from about sqrt(n) blocks of neighbours."""
    values = np.asarray(values, float)
    blocks = np.array_split(values - values.mean(), max(2, round(np.sqrt(len(values)))))
    sums = np.array([block.sum() for block in blocks])
    return np.sqrt(len(sums)) * sums.std(ddof=1) / len(values)
