"""The settings of a whole run: those of its symbols, with its baskets and a fit's results."""

from collections.abc import Callable, Mapping, Sequence

import msgspec

from streamsv.cli.baskets import baskets_in
from streamsv.cli.config import Config, SymbolOptions
from streamsv.cli.fit_file import Fitted, read_fits
from streamsv.cli.settings import settings_for, symbol_settings
from streamsv.engine.settings import Settings, SymbolSettings
from streamsv.errors import UsageError
from streamsv.market.spacing import SHORTEST_DAILY_GAP
from streamsv.models.common_factor import COMMON_FACTOR, beta_of


def run_settings(config: Config) -> Settings:
    options, sections = config.options, dict(config.overrides)
    baskets = baskets_in(options.basket)
    owners = {member: name for name, members in baskets.items() for member in members}
    for symbol in sections.keys() & owners.keys():
        raise UsageError(
            f"{symbol!r} is in a basket: move its options to [symbols.{owners[symbol]}]"
        )
    if options.fix_from and options.prior_from:
        raise UsageError("give one of --fix-from and --prior-from")
    fits = read_fits(path) if (path := options.fix_from or options.prior_from) else {}
    is_fixed = options.fix_from is not None

    overrides: dict[str, SymbolSettings] = {}
    for name, members in baskets.items():
        own = _basket_options(sections.pop(name, options), members, fits, is_fixed)
        overrides |= dict.fromkeys((name, *members), settings_for(name, own, members))
    common: SymbolOptions | None = options
    if baskets:
        sections = {symbol: _keeping(own, _is_no_beta) for symbol, own in sections.items()}
        common = None if options.model == COMMON_FACTOR else _keeping(options, _is_no_beta)
    singles = {symbol: fit for symbol, fit in fits.items() if symbol not in owners}
    if len(fits) == 1 and singles and common:  # It serves every symbol.
        (only,) = singles.values()
        common, singles = only.applied_to(common, is_fixed), dict.fromkeys(sections, only)
        _check_units(only, symbol_settings(common))
    for symbol, fit in singles.items():
        if base := sections.get(symbol, common):
            sections[symbol] = fit.applied_to(base, is_fixed)
    for symbol, own in sections.items():
        overrides[symbol] = settings_for(symbol, own)
        if symbol in singles:
            _check_units(singles[symbol], overrides[symbol])

    try:
        if common:
            return Settings(symbol_settings(common), overrides, owners)
    except UsageError:
        if not singles.keys() & overrides.keys():
            raise
    # The other symbols have no basket, or none of the values that their method needs.
    return Settings(next(iter(overrides.values())), overrides, owners, is_closed=True)


def _basket_options(
    given: SymbolOptions, members: Sequence[str], fits: Mapping[str, Fitted], is_fixed: bool
) -> SymbolOptions:
    if given.model != COMMON_FACTOR:  # The method, and most parameters, are the other symbols'.
        given = _keeping(given, lambda name: name in ("phi", "sigma") or not _is_no_beta(name))
        given = msgspec.structs.replace(given, method=None, model=COMMON_FACTOR, tune={})
    for member in members:
        if member in fits:
            given = fits[member].applied_to(given, is_fixed, {"beta": beta_of(member)})
    return given


def _is_no_beta(parameter: str) -> bool:
    return parameter.partition("_")[0] != "beta"


def _keeping(options: SymbolOptions, is_kept: Callable[[str], bool]) -> SymbolOptions:
    """With only some parameters' values and priors."""
    return msgspec.structs.replace(
        options,
        fix={name: value for name, value in options.fix.items() if is_kept(name)},
        prior={name: text for name, text in options.prior.items() if is_kept(name)},
    )


def _check_units(fit: Fitted, settings: SymbolSettings) -> None:
    if (
        settings.recipe.setup.model.intraday
        and (fit.interval or SHORTEST_DAILY_GAP) < SHORTEST_DAILY_GAP
    ):
        raise UsageError(
            f"the fit of {fit.symbol!r} is for steps of {fit.interval:g} s, and on such data the "
            "parameters of market are for a minute: give --model sv, or use --warm-start"
        )
