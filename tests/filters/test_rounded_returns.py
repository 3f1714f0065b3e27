"""The likelihood and the forecasts of returns on a grid, against exact answers.

The limits are those of continuous returns: at known parameters, 0.05 sd for the filtered mean and
5% for its sd as RMS errors, a nat in 1,000 returns, and 3% for the forecasts.
"""

import numpy as np
import pytest
from scipy import stats

import streamsv
from streamsv.filters.factory import FilterSpec
from streamsv.filters.quadrature_smc.sampler import QuadratureSmc
from streamsv.filters.results import RowFormat
from tests.support.exact_market import NO_ADDITIONS, GridFilter, Truth, undo_tail_correction

BASE = {"mu": -9, "phi": 0.98, "sigma": 0.15, "nu": 8, "rho": 0, "drift": 0}
SD = np.exp(-4.5)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def rounded_returns(truth, cell, stale=0.0, count=1500):
    rng = np.random.default_rng(1)
    cells = np.floor(truth.returns(count) / cell + rng.random(count))
    return cell * cells * (rng.random(count) >= stale)


@pytest.mark.parametrize(
    ("sds", "stale", "changes"),
    [
        (0.5, 1e-6, {}),
        (1, 1e-6, {"nu": 3}),
        (1, 1e-6, {"nu": 1000}),
        (3, 1e-6, {"drift": 0.2}),
        (10, 1e-6, {}),
        (2, 1e-6, {"phi": 0.9, "sigma": 0.6}),
        (1, 0.5, {}),
        (0.3, 0.9, {}),
    ],
)
def test_the_inner_filter_follows_the_exact_one(sds, stale, changes):
    truth, cell = Truth(**BASE | changes), sds * SD
    returns = rounded_returns(truth, cell, stale)
    setup = FilterSpec.from_options(fix=BASE | changes | NO_ADDITIONS).setup
    rows = RowFormat(setup.model, setup.priors, ()).new_rows(len(returns))
    rows.context["cell_width"], rows.context["stale_chance"] = cell, stale
    QuadratureSmc(setup, SD).advance(returns, np.ones(len(returns)), rows)

    exact = GridFilter(returns, truth, cell=cell, stale=stale)
    assert rms((rows.posterior["state_mean"] - exact.mean) / exact.sd) < 0.05
    assert rms(rows.posterior["state_sd"] / exact.sd - 1) < 0.05
    score = rows.posterior["log_score"].sum() + len(returns) * np.log1p(-stale)
    assert score == pytest.approx(exact.log_scores.sum(), abs=len(returns) / 1000)


@pytest.mark.parametrize("sds", [0.7, 2])
def test_forecasts_are_those_of_the_exact_discrete_distribution(sds):
    """Here the filter must find the grid, and that no price is stale, by itself."""
    truth, cell, start = Truth(**BASE), sds * SD, 300
    returns = rounded_returns(truth, cell)
    table = streamsv.create_filter(fix=BASE).update_many(returns)
    exact = GridFilter(returns, truth, cell=cell)
    own_pits, _, risks = undo_tail_correction(table["pit"])

    values = cell * np.arange(-60, 61)
    chances = (exact.predicted @ exact.cell_chances(values, cell).T)[start:-1]
    at_most, risks = chances.cumsum(axis=1), risks[start:-1, None]
    forecasts = {name: column[start - 1 : -1] for name, column in table.items()}
    assert rms(forecasts["forecast_volatility"] / np.sqrt(chances @ values**2) - 1) < 0.03

    # Where a chance is within a tenth of the risk, either of two losses is right.
    least, most = (-values[(at_most > risks * each).argmax(axis=1)] for each in (1.1, 0.9))
    loss = forecasts["forecast_var99"]
    assert (
        (np.maximum(least, cell) <= loss) & (loss < np.maximum(most, cell) + 1e-6)
    ).mean() > 0.99
    in_tail = np.diff(np.minimum(at_most, risks), prepend=0)
    assert rms(forecasts["forecast_es99"] / (in_tail @ -values / risks[:, 0]) - 1) < 0.03

    places = np.arange(len(chances)), np.rint(returns[start:] / cell).astype(int) + 60
    beyond = np.abs(own_pits[start:] - at_most[places] + chances[places] / 2) - chances[places] / 2
    assert rms(np.maximum(beyond, 0)) < 0.005


@pytest.mark.parametrize(("sds", "stale"), [(1, 0), (5, 0), (1, 0.5), (0.01, 0.3), (0.01, 0.9)])
def test_the_pit_is_uniform_and_has_no_memory(sds, stale):
    returns = rounded_returns(Truth(**BASE), sds * SD, stale, count=3000)
    pits = streamsv.create_filter().update_many(returns)["pit"][500:]
    assert stats.kstest(pits, "uniform").pvalue > 0.001
    assert stats.pearsonr(pits[1:], pits[:-1]).pvalue > 0.001


def test_the_chances_of_all_outcomes_add_up_to_one():
    cell = 1.5 * SD
    f = streamsv.create_filter()
    f.update_many(rounded_returns(Truth(**BASE), cell, stale=0.4))
    state, total = f.save(), 0
    for cells in range(-30, 31):
        f.load(state)
        total += cell * np.exp(f.update(cells * cell).log_score)
    assert total == pytest.approx(1, abs=0.005)
