"""What a model declares, and the checking of a user's priors against it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamsv.errors import UsageError
from streamsv.models.priors import Distribution, Fixed, Prior, Range, parse_prior
from streamsv.numerics.arrays import Doubles

_NARROWEST_PRIOR = 1e-6


@dataclass(frozen=True)
class Parameter:
    """One of a model's parameters, with the values that it may take."""

    name: str
    allowed: Range
    """The open interval on which the model is defined."""
    computable: Range
    """The closed interval on which float32 kernels hold. Priors are cut to it."""
    typical: float
    """What the simulator takes when given no value."""
    learnable: bool = True
    """If not, it is fixed at its typical value until the user fixes it at another."""


def _identity(values: Doubles, _origin: float) -> Doubles:
    return values


def _no_priors(_chosen: Mapping[str, Prior]) -> Mapping[str, Prior]:
    return {}


@dataclass(frozen=True, kw_only=True)
class Model:
    """A state-space model: its parameters, priors and simulator, and how it is to be filtered."""

    name: str
    parameters: tuple[Parameter, ...]
    default_priors: Callable[[float], Mapping[str, Prior]]
    """The priors, given the first return."""
    simulate: Callable[[Doubles, np.random.Generator, int], Iterator[tuple[Doubles, Doubles]]]
    """Endless blocks of returns and true states, given parameter values and a block size."""
    implied_priors: Callable[[Mapping[str, Prior]], Mapping[str, Prior]] = _no_priors
    """Those that replace default ones, given the priors that a user has chosen."""
    likelihood_coordinates: Callable[[Doubles, float], Doubles] = _identity
    """A row for each parameter, in which the log-likelihood is nearly quadratic, given
    rows of parameter values and the log of the first squared return."""
    methods_of: str | None = None
    """The model whose methods run this one too."""
    inner_filter: str = ""
    """The name in `catalogue.INNER_FILTERS` of its state's filter, if `quadrature-smc` runs it."""
    has_volatility: bool = True
    has_forecast: bool = False
    corrects_tail: bool = False
    """Whether the tail of its forecasts is adjusted by the count of their breaches."""
    explains_repeats: bool = False
    """Whether an unchanged price is taken to be stale or rounded, and has a probability. This
    needs the inner filter `student-t`, and `keeps_zeros`."""
    restarts: bool = False
    """Whether its filter starts again from the prior when its forecasts prove unreliable."""
    is_intraday: bool = False
    """Whether it goes by the minute, and takes the context of each return."""
    intraday: "Model | None" = None
    """The form that it takes on intraday data, with other priors."""
    cleans_ticks: bool = False
    """Whether its ticks are screened for bad prints, and sampled by default."""
    keeps_zeros: bool = False
    """Whether a zero is observed as it is, and not as a move too small for the price grid."""
    members: tuple[str, ...] = ()
    """The symbols of a basket, if it is a model of several at once."""
    observed: int = 1
    """How many numbers one observation holds."""

    def __deepcopy__(self, _memo: object) -> Self:
        """A model never changes, and a user's functions may allow no copy."""
        return self

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def chosen_priors(
        self, fix: Mapping[str, float | str], prior: Mapping[str, str]
    ) -> dict[str, Prior]:
        """Check a user's fixed values and priors, and parse them."""
        if both := sorted(fix.keys() & prior.keys()):
            raise UsageError(f"{both[0]} is both fixed and given a prior: drop one of the two")
        chosen: dict[str, Prior] = {
            each.name: Fixed(each.typical) for each in self.parameters if not each.learnable
        }
        for name, value in fix.items():
            chosen[name] = _checked_value(self._parameter(name), value)
        for name, text in prior.items():
            chosen[name] = _checked_distribution(self._parameter(name), text)
        return chosen

    def require_one_series(self) -> None:
        if self.observed > 1:
            raise UsageError(
                "a symbol has one price, so its model can have one observed coordinate"
            )

    def values_or_typical(self, fix: Mapping[str, float | str]) -> Doubles:
        """A value for every parameter, to simulate with."""
        given = {name: _checked_value(self._parameter(name), fix[name]).value for name in fix}
        return np.array([given.get(each.name, each.typical) for each in self.parameters])

    def _parameter(self, name: str) -> Parameter:
        if name not in self.parameter_names:
            known = ", ".join(self.parameter_names)
            raise UsageError(f"model {self.name} has no parameter {name!r}: it has {known}")
        return self.parameters[self.parameter_names.index(name)]


def _checked_value(parameter: Parameter, value: float | str) -> Fixed:
    low, high = parameter.computable
    try:
        if low <= float(value) <= high:
            return Fixed(float(value))
    except (TypeError, ValueError, OverflowError):
        pass
    raise UsageError(
        f"cannot fix {parameter.name} at {value!r}: give a number from {low:.9g} to {high:.9g}"
    )


def _checked_distribution(parameter: Parameter, text: str) -> Distribution:
    try:
        if not parameter.learnable:
            raise UsageError("it cannot be learned, so fix it instead")
        distribution = parse_prior(str(text))
        support = distribution.support(parameter.allowed)
        low, high = parameter.computable
        lower, upper = distribution.quantile(np.array([0.1, 0.9]), support)
        if not (low < lower and upper < high):
            raise UsageError(f"most of its mass must lie between {low:.9g} and {high:.9g}")
        if upper - lower < _NARROWEST_PRIOR:
            raise UsageError("it is all but a point, so fix the parameter instead")
    except UsageError as problem:
        raise UsageError(f"cannot use {text!r} as a prior on {parameter.name}: {problem}") from None
    return distribution
