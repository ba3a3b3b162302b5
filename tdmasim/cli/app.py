"""The `tdmasim` command: its subcommands, and how errors become exit statuses."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated, Any

import typer

import tdmasim
from tdmasim.cli import plan_commands, starter_commands, study_commands
from tdmasim.cli.terminal import terminal

# The help is plain, because rich's formatted help takes as long to import as everything else here.
app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    starter_commands.init,
    plan_commands.run,
    plan_commands.plan,
    plan_commands.simulate,
    plan_commands.check,
    starter_commands.inspect,
    plan_commands.export,
    study_commands.compare,
    study_commands.sweep,
    study_commands.load_curve,
):
    app.command()(command)
app.command(cls=study_commands.LinkPairCommand)(study_commands.what_if)

_UsageError: Any = typer.BadParameter.__base__  # This is click's UsageError, or that of typer's own copy of click.


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"tdmasim {tdmasim.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan multi-hop TDMA schedules, execute them packet by packet, and judge the result.

    Exit status: 0 for success, 1 for a failed verdict or check (with --strict, also for short service),
    2 for bad input, 3 if a solver fails.
    """


def main() -> None:
    """Run the command in `sys.argv`, and turn each expected error into a message and an exit status."""
    # A command mostly imports libraries, whose objects live to its end. Scanning them for garbage, repeatedly and
    # once more at exit, took a tenth of the command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # Not every terminal has τ or →.
    try:
        with warnings.catch_warnings(action="always", category=tdmasim.InputWarning):
            warnings.showwarning = lambda message, *_, **__: terminal.warn([str(message)])
            sys.exit(app(prog_name="tdmasim", standalone_mode=False))
    except _UsageError as error:
        if not sys.argv[1:]:
            error.show()  # Without arguments, this prints the help.
        else:
            command = error.ctx.command_path if error.ctx else "tdmasim"
            terminal.error(f"{error.format_message().rstrip('.')}. See `{command} --help`.".replace("?. ", "? "))
        sys.exit(2)
    except typer.Abort:
        sys.exit(130)
    except tdmasim.InputError as error:
        terminal.error(str(error))
        sys.exit(2)
    except tdmasim.SolverError as error:
        terminal.error(f"no plan was made: {error}")
        sys.exit(3)
    except MemoryError:
        terminal.error("the machine ran out of memory. Use a smaller network or a shorter range.")
        sys.exit(3)
