"""Filters, built from a user's options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import msgspec
import numpy as np

from streamsv import catalogue
from streamsv.catalogue import DEFAULT_METHOD
from streamsv.errors import UsageError
from streamsv.filters.basket_filter import MOST_MEMBERS, BasketFilter, default_particles
from streamsv.filters.filter import Filter
from streamsv.filters.method import Method, Setup
from streamsv.filters.tuning import parse_tuning
from streamsv.models import MODELS, find_model
from streamsv.models.base import Model
from streamsv.models.common_factor import common_factor, for_each_member
from streamsv.models.diffusion.user import Diffusion
from streamsv.models.priors import Fixed, format_prior
from streamsv.numerics.random import stream_seed
from streamsv.plugins import Imported

METHODS: Mapping[str, type[Method]] = Imported(catalogue.METHODS)

_MIN_PARTICLES = 64
_MAX_PARTICLES = 10_000_000
_MAX_SIZE = 200_000_000
_HALF_LIVES = (20, 10_000_000)
MOST_HORIZON_STEPS = 1_000_000


@dataclass(frozen=True)
class FilterSpec:
    """Checked options, from which a filter can be made for any symbol."""

    method: str
    setup: Setup
    model_reference: str
    """What `--model` takes for this model."""

    @classmethod
    def from_options(
        cls,
        method: str = DEFAULT_METHOD,
        model: str | Diffusion | None = None,
        particles: int | None = None,
        seed: int = 0,
        fix: Mapping[str, float | str] | None = None,
        prior: Mapping[str, str] | None = None,
        tune: Mapping[str, float | str] | None = None,
        half_life: int | None = None,
        members: Sequence[str] = (),
    ) -> "FilterSpec":
        if str(method) not in METHODS:
            raise UsageError(f"there is no method {method!r}: choose from {', '.join(METHODS)}")
        traits = METHODS[method].traits
        chosen = (
            _basket_model(members)
            if members
            else find_model(traits.models[0] if model is None else model)
        )
        if not _runs(method, chosen):
            raise UsageError(
                f"method {method} runs these models: {', '.join(models_of(method))}. "
                f"For {chosen.name}, choose the method {' or '.join(_methods_for(chosen))}"
            )

        if particles is None:
            particles = default_particles(len(members)) if members else traits.default_particles
        if not (isinstance(particles, Integral) and _MIN_PARTICLES <= particles <= _MAX_PARTICLES):
            raise UsageError(
                f"cannot use {particles!r} particles: give a whole number "
                f"from {_MIN_PARTICLES} to {_MAX_PARTICLES:,}"
            )
        check_types(seed, fix, prior, tune)
        _check_half_life(half_life, method)

        if members:
            fix, prior = for_each_member(members, fix or {}, prior or {})
        priors = chosen.chosen_priors(fix or {}, prior or {})
        unfixed = [name for name in chosen.parameter_names if name not in (fix or {})]
        if unfixed and not traits.learns_parameters:
            able = _methods_for(chosen)
            learner = next(name for name in able if METHODS[name].traits.learns_parameters)
            example = " ".join(f"--fix {p.name}={p.typical:g}" for p in chosen.parameters)
            raise UsageError(
                f"method {method} does not learn parameters, and has no value for "
                f"{', '.join(unfixed)}. Run {learner} on some history, then fix each at the "
                f"mean in its last record: {example} (from Python, fix={{...}}). Or give "
                "--fix-from the output of `streamsv fit --json`"
            )
        tuning = parse_tuning(method, traits.tuning, tune or {})
        if (size := tuning.size(int(particles))) > _MAX_SIZE:
            raise UsageError(
                f"with {particles:,} particles, these settings need {size:,} at once: "
                f"lower either, to {_MAX_SIZE:,} in all"
            )
        setup = Setup(
            chosen, priors, int(particles), int(seed), tuning, half_life and int(half_life)
        )
        return cls(method, setup, model if isinstance(model, str) else chosen.name)

    @cached_property
    def options(self) -> dict[str, Any]:
        """The arguments of `from_options`, spelled one way, so that they can be compared."""
        priors = self.setup.priors.items()
        return {
            "method": self.method,
            "model": self.model_reference,
            "particles": self.setup.particles,
            "seed": self.setup.seed,
            "fix": {name: each.value for name, each in priors if isinstance(each, Fixed)},
            "prior": {
                name: format_prior(each) for name, each in priors if not isinstance(each, Fixed)
            },
            "tune": msgspec.to_builtins(self.setup.tuning),
            "half_life": self.setup.half_life,
            **({"members": list(self.members)} if self.members else {}),
        }

    @cached_property
    def members(self) -> tuple[str, ...]:
        """The symbols of its basket, or none."""
        return self.setup.model.members

    def build_basket(
        self, name: str, horizons: Sequence[float] = (1.0,), levels: Sequence[float] = ()
    ) -> BasketFilter:
        setup = replace(self.setup, seed=stream_seed(self.setup.seed, name))
        return BasketFilter(setup, horizons, levels)

    def build(
        self,
        symbol: str,
        is_intraday: bool = False,
        horizons: Sequence[float] = (1.0,),
        differences: bool = False,
        levels: Sequence[float] = (),
    ) -> Filter:
        model = (is_intraday and self.setup.model.intraday) or self.setup.model
        priors = {**model.implied_priors(self.setup.priors), **self.setup.priors}
        # A stream for each symbol, so that Monte Carlo errors average out over a portfolio.
        seed = stream_seed(self.setup.seed, symbol)
        return Filter(
            METHODS[self.method],
            replace(self.setup, model=model, priors=priors, seed=seed),
            horizons,
            differences,
            levels,
        )

    def compile_kernels(self) -> None:
        """Filter a few returns, so that the kernels are compiled or loaded from the cache."""
        # The outlier triggers resampling and rejuvenation, which have their own kernels.
        returns = np.array([0.01, -0.01, 0.5, 0.01])
        if self.members:
            basket, ones = self.build_basket(""), np.ones(len(self.members))
            for each in returns:
                basket.advance(each * ones, ones)
        else:
            self.build("").update_many(returns)


def check_types(seed: object, fix: object, prior: object, tune: object) -> None:
    """Of the options that filters and fits share, which a caller in Python may get wrong."""
    if not isinstance(seed, Integral):
        raise UsageError(f"the seed must be a whole number, not {seed!r}")
    for name, table, example in (
        ("fix", fix, '{"mu": -9}'),
        ("prior", prior, '{"phi": "beta(20,1.5)"}'),
        ("tune", tune, '{"resampling": "stratified"}'),
    ):
        if not isinstance(table, Mapping | None):
            raise UsageError(f"{name} takes a dict, as in {name}={example}")


def _basket_model(members: Sequence[str]) -> Model:
    if len(members) > MOST_MEMBERS:
        raise UsageError(f"online, a basket holds {MOST_MEMBERS} symbols at most: split it")
    return common_factor(members)


def _check_half_life(half_life: object, method: str) -> None:
    if half_life is None:
        return
    if not METHODS[method].traits.forgets:
        raise UsageError(f"method {method} takes no half-life: choose {DEFAULT_METHOD}")
    least, most = _HALF_LIVES
    if not (isinstance(half_life, Integral) and least <= int(half_life) <= most):
        raise UsageError(
            f"cannot use {half_life!r} as a half-life: give a whole number of observations "
            f"from {least} to {most:,}"
        )


def _runs(method: str, model: Model) -> bool:
    return (model.methods_of or model.name) in METHODS[method].traits.models


def _methods_for(model: Model) -> list[str]:
    return [method for method in METHODS if _runs(method, model)]


def models_of(method: str) -> list[str]:
    return [name for name, model in MODELS.items() if _runs(method, model)]


def create_filter(
    method: str = DEFAULT_METHOD,
    model: str | Diffusion | None = None,
    *,
    particles: int | None = None,
    seed: int = 0,
    fix: Mapping[str, float] | None = None,
    prior: Mapping[str, str] | None = None,
    tune: Mapping[str, float | str] | None = None,
    half_life: int | None = None,
    horizon: int = 1,
    symbol: str = "",
) -> Filter:
    """Make a filter for one series of log returns.

    The arguments are the daemon's options, as in `fix={"mu": -9}` or
    `prior={"phi": "beta(20,1.5)"}`. Given a `symbol`, the numbers are those that the
    daemon publishes for it on daily or untimed data. `horizon` counts observations.
    A bad option raises ValueError.

    >>> f = create_filter(method="quadrature-smc", model="sv", seed=1)
    >>> f.update(0.012).flags
    ('warming_up',)
    >>> f.update_many([0.003, -0.02])["volatility_mean"].shape
    (2,)
    """
    if not (isinstance(horizon, Integral) and 1 <= horizon <= MOST_HORIZON_STEPS):
        raise UsageError(
            f"cannot use {horizon!r} as a horizon: give a whole number of observations "
            f"from 1 to {MOST_HORIZON_STEPS:,}"
        )
    spec = FilterSpec.from_options(method, model, particles, seed, fix, prior, tune, half_life)
    return spec.build(symbol, horizons=[float(horizon)])
