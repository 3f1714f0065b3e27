"""The settings that each symbol runs with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from streamsv.filters.registry import Recipe
from streamsv.market.rules import Horizon, Rules
from streamsv.market.spacing import TradingYear


@dataclass(frozen=True)
class SymbolSettings:
    recipe: Recipe
    every: int
    year: TradingYear
    rules: Rules = field(default_factory=Rules)
    horizon: Horizon = field(default_factory=Horizon)
    is_model_named: bool = True

    @cached_property
    def options(self) -> dict[str, Any]:
        """Those that the state depends on, as a snapshot holds them."""
        return self.recipe.options | self.rules.options


@dataclass(frozen=True)
class Settings:
    common: SymbolSettings
    overrides: Mapping[str, SymbolSettings] = field(default_factory=dict)

    def of(self, symbol: str) -> SymbolSettings:
        return self.overrides.get(symbol, self.common)

    def takes_any_price(self, symbol: str) -> bool:
        return self.of(symbol).rules.differences

    def warm_up(self) -> None:
        """Compile the kernels, or load them, so that the first tick does not wait."""
        everyone = (self.common, *self.overrides.values())
        distinct = {(s.recipe.method, s.recipe.setup.model.name): s.recipe for s in everyone}
        for recipe in distinct.values():
            # The outlier sets off the refresh and the resampling too.
            recipe.build("").advance(np.array([0.01, -0.01, 0.5, 0.01]), np.ones(4))
