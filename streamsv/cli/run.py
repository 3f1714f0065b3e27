"""`streamsv run`: from options to a running daemon."""

from streamsv.cli.config import Config, SymbolOptions
from streamsv.cli.destinations import check_destinations
from streamsv.engine.engine import Engine
from streamsv.engine.tracker import SymbolSettings
from streamsv.errors import UsageError
from streamsv.filters.registry import DEFAULT_METHOD, Recipe
from streamsv.market.spacing import TradingYear
from streamsv.service.connector import open_sink, open_source, scheme_of
from streamsv.service.daemon import Daemon
from streamsv.service.logs import configure_logs
from streamsv.service.shutdown import run_until_signalled


def run_daemon(config: Config) -> None:
    options = config.options
    configure_logs(options.log_level)
    check_destinations(
        options.source, {"--sink": options.sink, "--dead-letters": options.dead_letters}
    )
    # A file is read from its start each time. A broker goes on where the last run stopped.
    append = scheme_of(options.source) != "file"
    daemon = Daemon(
        engine=build_engine(options, config.overrides),
        source=open_source(options.source, options.group),
        sink=open_sink(options.sink, append),
        dead_letters=open_sink(options.dead_letters, append) if options.dead_letters else None,
        metrics_address=None if options.metrics is None else str(options.metrics),
        metrics_symbols=options.metrics_symbols,
    )
    run_until_signalled(daemon.run)


def build_engine(options: SymbolOptions, overrides: dict[str, SymbolOptions]) -> Engine:
    common, by_symbol = _settings(options), {}
    for symbol, own_options in overrides.items():
        try:
            by_symbol[symbol] = _settings(own_options)
        except UsageError as problem:
            raise UsageError(f"for the symbol {symbol!r}, {problem}") from None
    return Engine(common, by_symbol)


def _settings(options: SymbolOptions) -> SymbolSettings:
    recipe = Recipe.from_options(
        DEFAULT_METHOD if options.method is None else options.method,
        options.model,
        options.particles,
        options.seed,
        options.fix,
        options.prior,
        options.tune,
    )
    recipe.setup.model.require_one_series()
    year = TradingYear(options.days_per_year, options.hours_per_day)
    return SymbolSettings(recipe, options.every, year)
