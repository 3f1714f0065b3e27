"""The online methods by name, and filters built from a user's options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral

from streamsv.errors import UsageError
from streamsv.filters.bootstrap import Bootstrap
from streamsv.filters.filter import Filter
from streamsv.filters.protocol import Method, Setup
from streamsv.filters.quadrature_smc.method import QuadratureSmc
from streamsv.models import find_model
from streamsv.numerics.random import stream_seed

METHODS: dict[str, type[Method]] = {
    "quadrature-smc": QuadratureSmc,
    "bootstrap": Bootstrap,
}
DEFAULT_METHOD = "quadrature-smc"
DEFAULT_SEED = 0

_FEWEST_PARTICLES = 64
_MOST_PARTICLES = 10_000_000


@dataclass(frozen=True)
class Recipe:
    """Checked options, from which a filter can be made for any symbol."""

    method: str
    setup: Setup

    @classmethod
    def from_options(
        cls,
        method: str = DEFAULT_METHOD,
        model: str | None = None,
        particles: int | None = None,
        seed: int = DEFAULT_SEED,
        fix: Mapping[str, float | str] | None = None,
        prior: Mapping[str, str] | None = None,
    ) -> "Recipe":
        if str(method) not in METHODS:
            raise UsageError(f"there is no method {method!r}: choose from {', '.join(METHODS)}")
        algorithm = METHODS[method]
        chosen = find_model(algorithm.models[0] if model is None else model)
        if chosen.name not in algorithm.models:
            raise UsageError(f"method {method} runs these models: {', '.join(algorithm.models)}")

        particles = algorithm.default_particles if particles is None else particles
        if not (
            isinstance(particles, Integral) and _FEWEST_PARTICLES <= particles <= _MOST_PARTICLES
        ):
            raise UsageError(
                f"cannot use {particles!r} particles: give a whole number "
                f"from {_FEWEST_PARTICLES} to {_MOST_PARTICLES:,}"
            )
        if not isinstance(seed, Integral):
            raise UsageError(f"the seed must be a whole number, not {seed!r}")

        for name, table, example in (
            ("fix", fix, '{"mu": -9}'),
            ("prior", prior, '{"phi": "beta(20,1.5)"}'),
        ):
            if not isinstance(table, Mapping | None):
                raise UsageError(f"{name} takes a dict, as in {name}={example}")

        priors = chosen.chosen_priors(fix or {}, prior or {})
        unfixed = [name for name in chosen.parameter_names if name not in (fix or {})]
        if unfixed and not algorithm.learns_parameters:
            example = " ".join(f"--fix {p.name}={p.typical:g}" for p in chosen.parameters)
            raise UsageError(
                f"method {method} does not learn parameters, and has no value for "
                f"{', '.join(unfixed)}. Run {DEFAULT_METHOD} on some history, then fix each at the "
                f"mean in its last record: {example} (from Python, fix={{...}})"
            )
        return cls(method, Setup(chosen, priors, int(particles), int(seed)))

    def build(self, symbol: str) -> Filter:
        # A stream for each symbol, so that Monte Carlo errors average out over a portfolio.
        seed = stream_seed(self.setup.seed, symbol)
        return Filter(METHODS[self.method], replace(self.setup, seed=seed))


def create_filter(
    method: str = DEFAULT_METHOD,
    model: str | None = None,
    *,
    particles: int | None = None,
    seed: int = DEFAULT_SEED,
    fix: Mapping[str, float] | None = None,
    prior: Mapping[str, str] | None = None,
    symbol: str = "",
) -> Filter:
    """Make a filter for one series of log returns.

    The arguments are the daemon's options, as in `fix={"mu": -9}` or
    `prior={"phi": "beta(20,1.5)"}`. Given a `symbol`, the numbers are those that the
    daemon publishes for it. A bad option raises ValueError.

    >>> f = create_filter(method="quadrature-smc", model="sv", seed=1)
    >>> f.update(0.012).flags
    ('warming_up',)
    >>> f.update_many([0.003, -0.02])["volatility_mean"].shape
    (2,)
    """
    return Recipe.from_options(method, model, particles, seed, fix, prior).build(symbol)
