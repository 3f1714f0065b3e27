"""A diffusion as a user defines it, and the checks that make a model of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from streamsv.errors import UsageError
from streamsv.models.diffusion import DiffusionModel, Dynamics, Lanes, simulate_euler
from streamsv.models.model import Parameter
from streamsv.models.priors import (
    POSITIVE,
    UNBOUNDED,
    Beta,
    Distribution,
    InverseGamma,
    LogUniform,
    Prior,
    Range,
    parse_prior,
)
from streamsv.numerics.arrays import Doubles

_LARGEST_VALUE = 1e30
_TAKEN_NAMES = ("state", "volatility")  # Their columns would be called as the estimate's are.


@dataclass(frozen=True, kw_only=True)
class Diffusion:
    """A partly observed diffusion, for the method `simulation-filter`.

    The unit of time is one interval. The two functions take one object, which has each
    coordinate and parameter as an attribute: a NumPy array over many particles, or a
    number. Their results list the observed coordinates first, then the hidden ones.
    """

    observed: Mapping[str, float]
    """Where each observed coordinate starts. Observations are its increments."""
    hidden: Mapping[str, str | float]
    """The prior of each hidden coordinate's start, or its known value."""
    parameters: Mapping[str, str]
    """The default prior of each parameter."""
    drift: Callable[[Any], Sequence[Lanes]]
    diffusion: Callable[[Any], Sequence[Sequence[Lanes]]]
    """The covariance matrix of the noise, in a unit of time. Its lower triangle is read."""
    name: str = "custom"


def model_of(definition: Diffusion) -> DiffusionModel:
    """Check a user's definition, and make a model of it."""
    try:
        return _model_of(definition)
    except Exception as problem:  # The user's functions may raise anything.
        detail = problem if isinstance(problem, UsageError) else repr(problem)
        raise UsageError(f"cannot use the diffusion {definition.name!r}: {detail}") from problem


def _model_of(definition: Diffusion) -> DiffusionModel:
    coordinates = (*definition.observed, *definition.hidden)
    names = (*coordinates, *definition.parameters)
    if not (definition.observed and definition.hidden):
        raise UsageError("it needs an observed coordinate and a hidden one")
    if len(set(names)) < len(names) or not all(name.isidentifier() for name in names):
        raise UsageError("each coordinate and parameter needs a Python name of its own")
    if taken := [name for name in _TAKEN_NAMES if name in definition.parameters]:
        raise UsageError(f"a parameter cannot be called {taken[0]}")

    priors = {name: _parse(name, text) for name, text in definition.parameters.items()}
    starts = [
        *(_finite(name, value) for name, value in definition.observed.items()),
        *(
            _parse(name, value) if isinstance(value, str) else _finite(name, value)
            for name, value in definition.hidden.items()
        ),
    ]
    dynamics = Dynamics(coordinates, tuple(priors), definition.drift, definition.diffusion)
    parameters = tuple(_parameter(name, prior) for name, prior in priors.items())
    typical = np.array([each.typical for each in parameters])
    _try_out(dynamics, _quantiles(starts, np.full((len(starts), 2), 0.5)), typical, definition)

    def start(_: Sequence[Lanes], count: int, rng: np.random.Generator) -> Doubles:
        return _quantiles(starts, special.ndtr(rng.standard_normal((len(starts), count))))

    def default_priors(_: float) -> Mapping[str, Prior]:
        return priors

    return DiffusionModel(
        name=str(definition.name),
        parameters=parameters,
        default_priors=default_priors,
        simulate=partial(simulate_euler, dynamics, start),
        observed=len(definition.observed),
        dynamics=dynamics,
        start=start,
    )


def _parse(name: str, text: str) -> Distribution:
    try:
        prior = parse_prior(str(text))
    except UsageError as problem:
        raise UsageError(f"for the prior of {name}, {problem}") from None
    return prior


def _finite(name: str, value: float) -> float:
    if not abs(float(value)) < _LARGEST_VALUE:
        raise UsageError(f"{name} must start at a finite number")
    return float(value)


def _range_of(prior: Distribution) -> Range:
    if isinstance(prior, Beta):
        return 0, 1
    return POSITIVE if isinstance(prior, InverseGamma | LogUniform) else UNBOUNDED


def _quantiles(priors: Sequence[Distribution | float], levels: Doubles) -> Doubles:
    return np.array(
        [
            np.full_like(level, prior)
            if isinstance(prior, float)
            else prior.quantile(level, prior.support(_range_of(prior)))
            for prior, level in zip(priors, levels, strict=True)
        ]
    )


def _parameter(name: str, prior: Distribution) -> Parameter:
    low, high = allowed = _range_of(prior)
    computable = (-_LARGEST_VALUE if math.isinf(low) else 1e-30, min(high, _LARGEST_VALUE))
    return Parameter(name, allowed, computable, float(_quantiles([prior], np.array([[0.5]]))[0, 0]))


def _try_out(dynamics: Dynamics, position: Doubles, values: Doubles, definition: Diffusion) -> None:
    """Call the functions now, so that a mistake does not wait for the first tick."""
    size, lanes = position.shape
    variables = dynamics.variables(position, values[:, None].repeat(lanes, axis=1))
    with np.errstate(all="ignore"):
        drift, matrix = dynamics.drift(variables), dynamics.diffusion(variables)
        if len(drift) != size or len(matrix) != size:
            raise UsageError(f"drift must give {size} terms, and diffusion {size} rows")
        root = dynamics.root(variables)
    terms = np.broadcast_arrays(np.empty(lanes), *drift, *(term for row in root for term in row))
    has_noise = all(np.all(row[-1] > 0) for row in root[: len(definition.observed)])
    if not (np.isfinite(terms[1:]).all() and has_noise):
        raise UsageError(
            "at the medians of its priors, the drift must be finite and the diffusion a "
            "covariance matrix, with noise in every observed coordinate"
        )
