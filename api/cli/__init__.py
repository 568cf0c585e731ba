"""The `swapgym` command."""

import gc
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import click

from swapgym.envs.errors import SwapGymError, unknown
from swapgym.envs.problem_files import load_source

from .. import __version__

# Each is a module here with a `command`. They load on demand, so that one's imports never slow another.
COMMANDS = (
    "benchmark",
    "watch",
    "diagnose",
    "bound",
    "train",
    "suite",
    "report",
    "rescore",
    "export",
    "size",
    "policy",
    "inspect",
    "replay",
    "scenario",
    "check",
    "play",
    "course",
    "grade",
    "list",
    "reproduce",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise click.UsageError(str(unknown("command", cmd_name, COMMANDS)))
        return import_module(f".{cmd_name}_command", __name__).command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="swapgym", message="%(prog)s %(version)s")
@click.option(
    "--import", "sources", multiple=True, metavar="FILE.py", help="Register your own problems first."
)
def cli(sources: Sequence[str]) -> None:
    """Gymnasium environments for battery-swap stations, with exact optima to measure agents against."""
    for source in sources:
        load_source(source)


def _describe(error: BaseException) -> str:
    """The message that the user sees for an error."""
    if isinstance(error, click.ClickException):
        return error.format_message()
    if isinstance(error, SwapGymError):
        return str(error)
    if isinstance(error, MemoryError):
        return "this needs more memory than the process can have; use a smaller scenario"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    # Most likely the user's own code failed, so point at the last line outside installed packages.
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename and "<" not in frame.filename]
    place = (own or frames)[-1]
    where = "" if isinstance(error, SyntaxError) else f" at {Path(place.filename).name}, line {place.lineno}"
    return f"{type(error).__name__}{where}: {error} (SWAPGYM_DEBUG=1 shows the traceback)"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A failure prints one line and gives a status other than 0."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # on Windows, redirected output is in a code page
    if arguments is None:  # the process is ours, and the collector's usual pace slows compilation
        gc.set_threshold(100_000)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
        try:
            return cli.main(arguments, "swapgym", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as request:
            click.echo(request.format_message())
            return 0
        except (click.Abort, KeyboardInterrupt):
            click.echo("interrupted", err=True)
            return 130
        except Exception as error:
            if os.environ.get("SWAPGYM_DEBUG"):
                raise
            click.echo(f"error: {' '.join(_describe(error).split())}", file=sys.stderr)
            return getattr(error, "exit_code", 1)
        finally:
            if arguments is None:  # the process only has to exit, and its status should say how the work went
                signal.signal(signal.SIGTERM, signal.SIG_IGN)
                gc.freeze()  # or else Python searches all of numba's objects for cycles before it exits
