"""An independence Metropolis chain, fed with its proposals a batch at a time.

One freak ratio would hold such a chain to its end, and leave a sample of one point. So a
state that has held it for a set share of its length is given up, as if the chain began
again. A longer chain meets that limit less often.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamsv.numerics.arrays import Indices, Singles
from streamsv.numerics.jit import f32, kernel
from streamsv.numerics.random import fill_exponential
from streamsv.numerics.weights import normalize

IMPOSSIBLE = -1e30
"""The log ratio of a proposal that must be refused."""

_LONGEST_SHARE = 0.02
_LONGEST_STAY_AT_LEAST = 100

# Places in the tally. _LEAVE_AT is the iteration at which the current state is given up.
_LENGTH, _ACCEPTED, _LEAVE_AT, _RESTARTS, _FIRST_ACCEPTED = range(5)


class Chain:
    """Keeps every `thin`th state after `burn_in`, each with its label."""

    def __init__(self, shape: tuple[int, ...], burn_in: int, thin: int) -> None:
        rows, count = shape
        # The last column holds the current state.
        self._kept = np.zeros((rows, count + 1), np.float32)
        self._labels = np.zeros(count + 1, np.uint32)
        self._burn_in, self._thin = burn_in, thin
        self._longest_stay = max(int(_LONGEST_SHARE * thin * count), _LONGEST_STAY_AT_LEAST)
        self._tally = np.zeros(5, np.int64)
        self._height = np.array([IMPOSSIBLE / 2], np.float32)
        self._log_total = self._log_squares = -math.inf

    def extend(
        self, proposals: Singles, labels: Indices, log_ratios: Singles, seed: int, counter: int
    ) -> None:
        """`log_ratios` are of the target's density to the proposal's. They are overwritten."""
        position = self._tally[_LENGTH] - self._burn_in
        allowances = np.empty_like(log_ratios)
        fill_exponential(allowances, seed, counter)
        path = _walk(log_ratios, allowances, self._longest_stay, self._height, self._tally)
        _thin(proposals, labels, path, position, self._thin, self._kept, self._labels)

        log_total, ess = normalize(log_ratios, allowances)
        self._log_total = float(np.logaddexp(self._log_total, log_total))
        log_squares = 2 * log_total - math.log(ess * len(labels))
        self._log_squares = float(np.logaddexp(self._log_squares, log_squares))

    @property
    def has_started(self) -> bool:
        """Whether any proposal was possible."""
        return bool(self._tally[_ACCEPTED])

    @property
    def was_stuck(self) -> bool:
        return bool(self._tally[_RESTARTS]) or not self.has_started

    def sample(self) -> tuple[Singles, Indices]:
        """The kept states and their labels. The first real one stands for any before it."""
        first = max(self._tally[_FIRST_ACCEPTED] - self._burn_in, 0) // self._thin
        self._kept[:, :first], self._labels[:first] = self._kept[:, [first]], self._labels[first]
        return self._kept[:, :-1], self._labels[:-1]

    def summary(self) -> tuple[float, float, float]:
        """The log of the mean ratio, the ratios' effective share, and the acceptance rate."""
        length = int(self._tally[_LENGTH])
        if not self.has_started:  # A log of zero would swamp every later score.
            return 0.0, 1 / length, 0.0
        log_size = 2 * self._log_total - self._log_squares
        ess = math.exp(min(max(log_size, 0), math.log(length))) / length
        return self._log_total - math.log(length), min(ess, 1), self._tally[_ACCEPTED] / length


@kernel
def _walk(
    log_ratios: Singles,
    allowances: Singles,
    longest_stay: int,
    last_height: Singles,
    tally: NDArray[np.int64],
) -> NDArray[np.int32]:
    """Which proposal the chain is at after each: -1 for the state that it began in."""
    path = np.empty(log_ratios.size, np.int32)
    height, leave_at = last_height[0], tally[_LEAVE_AT] - tally[_LENGTH]
    current, accepted = -1, 0
    for i in range(path.size):
        if i == leave_at and (accepted or tally[_ACCEPTED]):
            height = f32(IMPOSSIBLE / 2)
            tally[_RESTARTS] += 1
        # No branch: acceptance cannot be predicted.
        accepts = log_ratios[i] + allowances[i] >= height
        height = log_ratios[i] if accepts else height
        current = i if accepts else current
        leave_at = i + longest_stay if accepts else leave_at
        accepted += accepts
        path[i] = current

    if accepted and not tally[_ACCEPTED]:
        tally[_FIRST_ACCEPTED] = tally[_LENGTH] + np.argmax(path >= 0)
    last_height[0], tally[_LEAVE_AT] = height, leave_at + tally[_LENGTH]
    tally[_LENGTH] += path.size
    tally[_ACCEPTED] += accepted
    return path


@kernel
def _thin(
    proposals: Singles,
    labels: Indices,
    path: NDArray[np.int32],
    position: int,
    thin: int,
    kept: Singles,
    kept_labels: Indices,
) -> None:
    """`position` counts the iterations before this batch, from the end of the burn-in."""
    slot = max(position, 0) // thin
    sources = path[slot * thin + thin - 1 - position :: thin]
    _keep(labels, sources, path[-1], slot, kept_labels)
    for row in range(kept.shape[0]):
        _keep(proposals[row], sources, path[-1], slot, kept[row])


@kernel
def _keep(
    values: Singles | Indices,
    sources: NDArray[np.int32],
    last: int,
    slot: int,
    kept: Singles | Indices,
) -> None:
    carried, out = kept[-1], kept[slot:]
    for i in range(sources.size):
        out[i] = values[sources[i]] if sources[i] >= 0 else carried
    kept[-1] = values[last] if last >= 0 else carried
