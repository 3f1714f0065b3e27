"""What an online method must do, and the row that it writes for each observation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias

from numpy.typing import NDArray

from streamsv.filters.tuning import Tuning
from streamsv.models.model import Model
from streamsv.models.priors import Fixed, Prior
from streamsv.numerics.arrays import Doubles

State: TypeAlias = dict[str, NDArray[Any] | int | float]
"""Named arrays and numbers: all that a filter needs in order to go on."""

COLUMNS = (
    "state_mean",
    "state_sd",
    "volatility_mean",
    "volatility_q05",
    "volatility_q50",
    "volatility_q95",
    "log_score",
    "ess",
    "acceptance",
    "recovering",
    "degenerate",
    # A method leaves these three to the filter that holds it.
    "log_evidence",
    "warming_up",
    "stale",
)
"""How a row starts. PARAMETER_FIELDS follow, for each parameter in turn."""

DIAGNOSTICS = ("ess", "acceptance")

PARAMETER_FIELDS = ("mean", "sd", "q05", "q50", "q95")

STATE_MEAN = COLUMNS.index("state_mean")
STATE_SD = COLUMNS.index("state_sd")
VOLATILITY_MEAN = COLUMNS.index("volatility_mean")
VOLATILITY_QUANTILES = COLUMNS.index("volatility_q05")
LOG_SCORE = COLUMNS.index("log_score")
ESS = COLUMNS.index("ess")
ACCEPTANCE = COLUMNS.index("acceptance")
RECOVERING = COLUMNS.index("recovering")
DEGENERATE = COLUMNS.index("degenerate")
LOG_EVIDENCE = COLUMNS.index("log_evidence")
WARMING_UP = COLUMNS.index("warming_up")
STALE = COLUMNS.index("stale")
PARAMETERS = len(COLUMNS)
PARAMETER_WIDTH = len(PARAMETER_FIELDS)


@dataclass(frozen=True)
class Setup:
    """The choices that a method is built from."""

    model: Model
    priors: Mapping[str, Prior]
    """The user's priors. Other parameters take the model's defaults."""
    particles: int
    seed: int
    tuning: Any
    """An instance of the method's `Traits.tuning`."""

    def fixed_values(self) -> list[float]:
        priors = (self.priors.get(name) for name in self.model.parameter_names)
        return [prior.value for prior in priors if isinstance(prior, Fixed)]


@dataclass(frozen=True)
class Traits:
    """What is known of a method before it runs."""

    models: tuple[str, ...]
    """The models that it can run, its default first."""
    default_particles: int
    learns_parameters: bool
    tuning: type[Tuning] = Tuning
    diagnostics: tuple[str, ...] = ("ess",)
    """Those of DIAGNOSTICS that it gives."""
    uses_elapsed: bool = False


class Method(Protocol):
    """One algorithm on one series.

    Its output depends on its setup and the returns alone: not on how they are
    batched, nor on whether it was saved and loaded on the way.
    """

    traits: ClassVar[Traits]

    def __init__(self, setup: Setup, first_return: float) -> None:
        """Prepare for a series. Its first return sets the scale, and is observed later."""

    def advance(self, returns: Doubles, elapsed: Doubles, rows: Doubles) -> None:
        """Observe finite returns, each over so many intervals, and fill a row for each.

        The rows hold zeros, and the fixed parameters. No return is zero, unless the
        model takes zeros.
        """

    def save(self) -> State:
        """A copy of the state, bounded in size."""

    def load(self, state: State) -> None:
        """Go on from what a method with the same setup and first return saved."""


def nest(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": value for name, value in state.items()}


def unnest(prefix: str, state: State) -> State:
    start = f"{prefix}."
    return {name[len(start) :]: value for name, value in state.items() if name.startswith(start)}
