"""Made-up feeds of many symbols, which take turns."""

import numpy as np

from tests.support.data import simulated_returns

SYMBOLS = 100


def returns(count: int, symbols: int = SYMBOLS) -> np.ndarray:
    """A row for each step, and a column for each symbol."""
    return np.stack([simulated_returns(count, seed=seed) for seed in range(symbols)], axis=1)


def daily_tick(moves: np.ndarray, number: int) -> dict:
    day, symbol = divmod(number, moves.shape[1])
    move = float(moves[day, symbol])
    return {"symbol": f"S{symbol}", "timestamp": 10**9 + 86_400 * day, "return": move}


def trades(count: int) -> list[dict]:
    """Ten a second for each symbol, so one in 300 is sampled."""
    walks = np.random.default_rng(0).normal(0, 3e-5, (count, SYMBOLS)).cumsum(axis=0)
    return [
        {"symbol": f"S{number}", "timestamp": 1_700_000_000_000 + 100 * step, "price": price}
        for step, prices in enumerate((100 * np.exp(walks)).round(2).tolist())
        for number, price in enumerate(prices)
    ]
