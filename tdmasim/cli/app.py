"""The `tdmasim` command: its subcommands, and how errors become exit statuses."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated, Any

import typer

import tdmasim
from tdmasim.cli import first_contact, many_plans, one_plan, what_if
from tdmasim.cli.terminal import terminal

# Plain help, because the decorated kind takes as long to import as everything else here.
app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    first_contact.init,
    one_plan.run,
    one_plan.plan,
    one_plan.simulate,
    one_plan.check,
    first_contact.inspect,
    one_plan.export,
    many_plans.compare,
    many_plans.sweep,
    many_plans.load_curve,
):
    app.command()(command)
app.command(cls=what_if.TakingPairs)(what_if.what_if)

_UsageError: Any = typer.BadParameter.__base__  # Click's, or that of typer's own copy of it.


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
    # A command mostly imports libraries, whose objects live to its end. Looking them over for garbage, again and again
    # and once more at exit, took a tenth of its time.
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
            error.show()  # The help.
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
