"""Tables, JSON and notices."""

import errno
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridsim.errors import RunError
from gridsim.files.output import NO_ROOM, remedy, together


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [header, *rows] if header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def print_json(value: object) -> None:
    """NaN and infinity, which JSON lacks, become null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=2))


def wrote(path: Path) -> None:
    print(f"Wrote {path}")


@contextmanager
def checked_printing() -> Iterator[None]:
    """What is printed may be going to a file on a full disk, as with `--json > answer.json`."""
    try:
        try:
            yield
        finally:
            print(end="", flush=True)
    except OSError as error:
        if error.errno not in (*NO_ROOM, errno.EPIPE):
            raise
        # Python would try again on the way out, and print a complaint of its own.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:  # The reader has seen enough, as `head` does.
            sys.exit(1)
        raise RunError(
            f"{error.filename or 'The printed output'} could not be written ({error.strerror}). "
            f"{remedy(error)}, and try again."
        ) from None


@contextmanager
def offering_to_resume(kept_in: Path = Path()) -> Iterator[None]:
    """Unless there is no `kept_in` folder to resume from."""
    try:
        yield
    except KeyboardInterrupt:
        if not kept_in.exists():
            raise
        print("\nInterrupted. To go on, run the same command with --resume.", file=sys.stderr)
        sys.exit(130)


@contextmanager
def search_with_figure(output: Path, what: str, overwrite: bool, resume: bool) -> Iterator[bool]:
    """Its figure appears together with its other files. Gives whether they may replace any."""
    from gridsim.results.reading import unfinished_folder
    from gridsim.study.search import may_replace, scenario_output

    overwrite = may_replace(scenario_output(output, what), overwrite, resume)
    files = [output, output.with_suffix(".png")]
    with offering_to_resume(unfinished_folder(output)), together(files, overwrite):
        yield overwrite
