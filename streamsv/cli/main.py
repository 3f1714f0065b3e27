"""The `streamsv` command, and the one place where errors become messages."""

import atexit
import gc
import signal
import sys

import click

from streamsv import __version__
from streamsv.cli import commands
from streamsv.errors import SinkClosedError, StreamsvError, UsageError

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="streamsv")
@click.pass_context
def streamsv(context: click.Context) -> None:
    """Filtered volatility and parameter posteriors from market ticks, as they arrive."""
    # Until a service takes over the signals, there is nothing to finish. A daemon that
    # stops then has done no wrong, but a job has left its output unwritten.
    status = 0 if context.invoked_subcommand in ("run", "demo") else 1
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(status))


for name in ("run", "demo", "replay", "simulate", "fit", "plot", "schema", "state"):
    streamsv.add_command(getattr(commands, name))


def main() -> None:
    # The libraries' objects are many and never die. Searching them for garbage would slow
    # both the start and the exit.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        streamsv.main(prog_name="streamsv", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        sys.exit(2)
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "streamsv"
        _fail(f"{error.format_message()} See '{path} --help'.", 2)
    except SinkClosedError:
        sys.exit(128 + signal.SIGPIPE)  # Quietly, as other filters in a pipeline do.
    except StreamsvError as error:
        _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        _fail(str(error), 1)


def _fail(message: str, status: int) -> None:
    # A file name may hold a line break or a terminal's control codes.
    printable = "".join(char if char.isprintable() else repr(char)[1:-1] for char in message)
    click.echo(f"streamsv: error: {printable}", err=True)
    sys.exit(status)
