"""Saving a run in progress, and taking it up again."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.engine.loop import Engine
from gridsim.errors import InputError, blame, option
from gridsim.files.output import sync
from gridsim.results.fingerprint import hashed_keys, without_incidentals
from gridsim.results.frames import DiskFrames
from gridsim.results.older.format_1 import warn_of_resuming
from gridsim.results.older.unfinished import upgrade_checkpoint
from gridsim.results.reading import FORMAT_VERSION, check_version
from gridsim.schema import Keys

CHECKPOINT = "checkpoint.npz"
FRAMES = "frames.bin"
DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)


def save_checkpoint(folder: Path, engine: Engine, fingerprint: str) -> None:
    """The last checkpoint stands until this one is whole."""
    setup, frames = engine.setup, engine.observer(DiskFrames)
    frames.sync()
    header = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "seed": setup.run.seed,
        "scenario": hashed_keys(setup),
        "checksums": setup.provenance.checksums,
    }
    arrays: dict[str, Any] = {"header": json.dumps(header), "series": frames.series[0]}
    arrays |= engine.arrays()
    temporary = folder / "next-checkpoint"
    try:
        with temporary.open("wb") as file:
            np.savez(file, **arrays)
        sync(temporary)
        temporary.replace(folder / CHECKPOINT)
    finally:
        temporary.unlink(missing_ok=True)


def read_header(folder: Path) -> Keys:
    try:
        with (folder / CHECKPOINT).open("rb") as file, np.load(file) as saved:
            header = dict(json.loads(str(saved["header"])))
    except DAMAGE:
        raise _damaged(folder) from None
    with blame(folder):
        check_version(header["format_version"])
    return header


def restore_checkpoint(folder: Path, engine: Engine, fingerprint: str) -> None:
    header, setup, frames = read_header(folder), engine.setup, engine.observer(DiskFrames)
    if header["fingerprint"] != fingerprint:
        now = json.loads(json.dumps(hashed_keys(setup) | setup.provenance.checksums))
        then = without_incidentals(header["scenario"]) | header["checksums"]
        changed = [key for key in now if now[key] != then.get(key)] or ["the model or a map"]
        raise InputError(
            f"{folder}: the scenario or its inputs have changed since this run began "
            f"({', '.join(changed)}). Put them back to resume, or use {option('overwrite', True)} "
            "to start again."
        )
    try:
        with (folder / CHECKPOINT).open("rb") as file, np.load(file) as archive:
            saved = dict(archive)
        if not upgrade_checkpoint(saved, engine):
            frames.rewind_to(frames.series[0])
            return
        for name, array in engine.arrays().items():
            array[...] = saved[name]
        whole = frames.rewind_to(saved["series"])
    except DAMAGE:
        whole = False
    if not whole:
        raise _damaged(folder)
    engine.take_up()
    if header["format_version"] == 1:
        warn_of_resuming(setup)


def _damaged(folder: Path) -> InputError:
    return InputError(
        f"{folder}: the checkpoint is damaged. Use {option('overwrite', True)} to start again."
    )
