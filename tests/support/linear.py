"""Closed forms for normal models. Shares no code with streamsv, and no recursion either."""

import numpy as np
from scipy import linalg, stats


def condition_in_turn(observations, means, covariance, state_means, state_variances, cross):
    """The running log-likelihood, and each state's mean and sd given the observations so far.

    `cross[t, j]` is the covariance of state t with scalar observation j. There may be several
    observations for each state.
    """
    root = np.linalg.cholesky(covariance)
    surprises = linalg.solve_triangular(root, observations - means, lower=True)
    each = len(observations) // len(state_means)
    seen = np.arange(len(observations)) // each <= np.arange(len(state_means))[:, None]
    loadings = linalg.solve_triangular(root, cross.T, lower=True).T * seen
    log_likelihood = np.cumsum(stats.norm.logpdf(surprises) - np.log(root.diagonal()))
    return (
        log_likelihood[each - 1 :: each],
        state_means + loadings @ surprises,
        np.sqrt(state_variances - np.square(loadings).sum(axis=1)),
    )


def ar1_filter(observations, mu, phi, sigma, tau):
    count = len(observations)
    states = linalg.toeplitz(phi ** np.arange(count)) * sigma**2 / (1 - phi**2)
    means = np.full(count, mu)
    covariance = states + tau**2 * np.eye(count)
    return condition_in_turn(observations, means, covariance, means, states.diagonal(), states)
