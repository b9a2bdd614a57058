"""The list of commands, and how their errors and warnings are shown."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import gridsim
from gridsim.cli import analysing, drawing, fitting, planning, running, studying
from gridsim.cli.printing import checked_printing
from gridsim.engine.interrupts import exit_if_compiling
from gridsim.errors import GridsimError, GridsimWarning, InputError, on_command_line
from gridsim.files.output import asking_to_replace

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Start": [running.explore, running.list_bundled, running.init, running.check, running.run],
    "Weigh plans": [planning.compare, studying.threshold, planning.optimise, planning.report],
    "Use records": [fitting.forecast, fitting.score, fitting.fit],
    "Draw and export": [drawing.plot, drawing.animate, analysing.export],
    "Study a model": [
        *(studying.sweep, studying.sensitivity),
        *(analysing.spread, analysing.equilibria, analysing.cycles),
    ],
}


def _name_of(command: Callable[..., None]) -> str:
    return command.__name__.removesuffix("_bundled")


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for heading, commands in _COMMANDS.items():
            with formatter.section(heading):
                abouts = [(each.__doc__ or "").split("\n\n")[0].split() for each in commands]
                names = (f"{_name_of(each):11}" for each in commands)
                formatter.write_dl(list(zip(names, map(" ".join, abouts), strict=True)))


app = typer.Typer(
    cls=_Grouped,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in chain(*_COMMANDS.values()):
    app.command(_name_of(command))(command)


def _may_replace(path: object) -> bool:
    """A script cannot be asked, and gets a refusal."""
    if not all(each is not None and each.isatty() for each in (sys.stdin, sys.stderr)):
        return False
    print(f"{path} already exists. Replace it? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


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

    Start with: gridsim explore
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
            with on_command_line(), checked_printing(), asking_to_replace(_may_replace):
                app(arguments, prog_name="gridsim")
        except GridsimError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            sys.exit("Error: out of memory. Use larger tiles, fewer frames or fewer runs.")
