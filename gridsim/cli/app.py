"""The list of commands, and how their errors and warnings are shown."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated, Any

import typer

import gridsim
from gridsim.cli import analysing, drawing, fitting, planning, running, studying
from gridsim.cli.printing import checked_printing
from gridsim.engine.interrupts import exit_if_compiling
from gridsim.errors import GridsimError, GridsimWarning, InputError, on_command_line

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command("list")(running.list_bundled)
for command in (
    *(running.init, running.check, running.run, planning.compare, planning.optimise),
    *(drawing.plot, drawing.animate, planning.report, analysing.export),
    *(analysing.spread, analysing.equilibria, analysing.cycles),
    *(
        studying.sweep,
        studying.threshold,
        studying.sensitivity,
    ),
    *(fitting.score, fitting.fit, fitting.forecast),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridsim {gridsim.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate populations that compete, fall ill and spread across a map.

    Start with: gridsim run britain-history
    """


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    gc.set_threshold(200_000)  # Otherwise collecting during imports takes a third of a short run.
    atexit.register(exit_if_compiling)
    atexit.register(gc.freeze)  # Nor is there any need to collect on the way out.
    shown = set()

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", GridsimWarning)
        warnings.showwarning = show_warning
        try:
            with on_command_line(), checked_printing():
                app(arguments, prog_name="gridsim")
        except GridsimError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            sys.exit("Error: out of memory. Use larger tiles, fewer frames or fewer runs.")
