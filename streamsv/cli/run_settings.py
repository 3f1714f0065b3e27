"""The settings of a whole run: those of its symbols, with its baskets and a fit's results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import msgspec
import structlog

from streamsv.catalogue import COMMON_FACTOR
from streamsv.cli.baskets import baskets_in, owners_in
from streamsv.cli.config import Config, RunOptions, SymbolOptions
from streamsv.cli.fit_file import Fitted, read_fits
from streamsv.cli.settings import named, symbol_settings
from streamsv.engine.settings import Settings, SymbolSettings
from streamsv.errors import UsageError
from streamsv.models.common_factor import beta_of

log = structlog.get_logger(__name__)


def run_settings(config: Config) -> Settings:
    options, baskets = config.options, baskets_in(config.options.basket)
    owners = owners_in(baskets)
    for symbol in config.overrides.keys() & owners.keys():
        raise UsageError(
            f"{symbol!r} is in a basket: move its options to [symbols.{owners[symbol]}]"
        )
    fits, is_fixed = _fits(options, owners), options.fix_from is not None
    for_all = None
    if len(fits) == 1 and not fits.keys() & owners.keys():
        (for_all,) = fits.values()
        log.info("one fit serves every symbol", fit=for_all.symbol)

    def alone(given: SymbolOptions, fit: Fitted | None) -> SymbolSettings:
        given = _keeping(given, lambda name: not (baskets and _is_beta(name)))
        return _with_fits(given, {"": fit} if fit else {}, is_fixed)

    overrides: dict[str, SymbolSettings] = {}
    for name, members in baskets.items():
        own = {beta_of(member): fits[member] for member in members if member in fits}
        with named("basket", name):
            settings = _with_fits(_for_basket(config.of(name), options), own, is_fixed, members)
        overrides |= dict.fromkeys((name, *members), settings)
    has_others = not (baskets and options.model == COMMON_FACTOR)
    for symbol in (*config.overrides, *(fits if has_others and not for_all else ())):
        if symbol not in overrides:
            with named("symbol", symbol):
                overrides[symbol] = alone(config.of(symbol), fits.get(symbol, for_all))

    try:
        if has_others:
            return Settings(alone(options, for_all), overrides, owners)
    except UsageError:
        if for_all or not fits.keys() - owners.keys():
            raise
    # The other symbols have no basket, or none of the values that their method needs.
    return Settings(next(iter(overrides.values())), overrides, owners, is_closed=True)


def _fits(options: RunOptions, owners: Mapping[str, str]) -> dict[str, Fitted]:
    if options.fix_from and options.prior_from:
        raise UsageError("give one of --fix-from and --prior-from")
    fits = read_fits(path) if (path := options.fix_from or options.prior_from) else {}
    for symbol, fit in fits.items():
        if ("beta" in fit.params) != (symbol in owners):
            raise UsageError(
                f"{symbol!r} is in a basket in only one of {path} and this run: give `fit` and "
                "`run` the same --basket"
            )
    return fits


def _with_fits(
    given: SymbolOptions, fits: Mapping[str, Fitted], is_fixed: bool, members: Sequence[str] = ()
) -> SymbolSettings:
    """The `fits` are by the name that their beta takes."""
    for beta, fit in fits.items():
        given = fit.applied_to(given, is_fixed, {"beta": beta})
    settings = symbol_settings(given, members)
    for fit in fits.values():
        fit.check_suits(settings)
        settings = replace(settings, fitted_interval=fit.interval)
    return settings


def _for_basket(given: SymbolOptions, common: SymbolOptions) -> SymbolOptions:
    """Without the method, model and parameters that were meant for the other symbols."""
    if common.model == COMMON_FACTOR:
        inherited = set()
    else:
        inherited = {*common.fix, *common.prior} - {"phi", "sigma"}
        if given.method == common.method:
            given = msgspec.structs.replace(given, method=None, tune={})
    if given.model not in (common.model, COMMON_FACTOR):
        raise UsageError(f"the model of a basket is {COMMON_FACTOR}")
    return _keeping(given, lambda name: _is_beta(name) or name not in inherited)


def _is_beta(parameter: str) -> bool:
    return parameter.partition("_")[0] == "beta"


def _keeping(options: SymbolOptions, is_kept: Callable[[str], bool]) -> SymbolOptions:
    """With only some parameters' values and priors."""
    return msgspec.structs.replace(
        options,
        fix={name: value for name, value in options.fix.items() if is_kept(name)},
        prior={name: text for name, text in options.prior.items() if is_kept(name)},
    )
