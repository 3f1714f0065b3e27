"""Repeated runs, and tolerances that come from their own spread."""

import numpy as np
from scipy import special

import streamsv


def runs(count, returns, *arguments, elapsed=None, **options):
    """Each column, with a row for each of the first `count` seeds."""
    filters = (streamsv.create_filter(*arguments, seed=seed, **options) for seed in range(count))
    tables = [f.update_many(returns, elapsed) for f in filters]
    return {name: np.array([table[name] for table in tables]) for name in tables[0]}


def assert_centred_on(truth, estimates, label="", chance=1e-3):
    """A t test at every place, which correct estimates fail with at most this chance."""
    errors = np.asarray(estimates) - truth
    scores = errors.mean(axis=0) / errors.std(axis=0, ddof=1) * np.sqrt(len(errors))
    limit = -special.stdtrit(len(errors) - 1, chance / 2 / np.size(scores))
    assert np.abs(scores).max() < limit, (label, scores)
    if np.size(scores) >= 100:  # A small bias everywhere would pass the test above.
        assert np.sqrt(np.mean(scores**2)) < 1.5, label


def assert_unbiased_likelihood(log_likelihood, log_estimates):
    ratios = np.exp(log_estimates - log_likelihood)
    assert_centred_on(1, ratios, "likelihood")
    assert ratios.std() < 1  # With more noise, the test above would mean little.
