"""Saving a run in progress, and taking it up again."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.engine.simulation import Simulation
from gridsim.errors import InputError, blame
from gridsim.files.output import sync
from gridsim.results.frames import DiskFrames
from gridsim.results.reading import FORMAT_VERSION, check_version

CHECKPOINT = "checkpoint.npz"
FRAMES = "frames.bin"
DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)


def save_checkpoint(folder: Path, simulation: Simulation, frames: DiskFrames, mark: str) -> None:
    """`mark` is the setup's fingerprint. The last checkpoint stands until this one is whole."""
    frames.sync()
    setup = simulation.setup
    header = {
        "format_version": FORMAT_VERSION,
        "fingerprint": mark,
        "seed": setup.run.seed,
        "scenario": setup.provenance.keys,
        "checksums": setup.provenance.checksums,
    }
    arrays: dict[str, Any] = {"header": json.dumps(header), "series": frames.series}
    arrays |= simulation.arrays()
    temporary = folder / "next-checkpoint"
    try:
        with temporary.open("wb") as file:
            np.savez(file, **arrays)
        sync(temporary)
        temporary.replace(folder / CHECKPOINT)
    finally:
        temporary.unlink(missing_ok=True)


def read_header(folder: Path) -> dict[str, Any]:
    try:
        with (folder / CHECKPOINT).open("rb") as file, np.load(file) as saved:
            header = dict(json.loads(str(saved["header"])))
    except DAMAGE:
        raise _damaged(folder) from None
    with blame(folder):
        check_version(header["format_version"])
    return header


def restore_checkpoint(folder: Path, simulation: Simulation, frames: DiskFrames, mark: str) -> None:
    header, provenance = read_header(folder), simulation.setup.provenance
    if header["fingerprint"] != mark:
        now = json.loads(json.dumps(provenance.keys | provenance.checksums))
        then = header["scenario"] | header["checksums"]
        changed = [key for key in now if now[key] != then.get(key)] or ["the model or a map"]
        raise InputError(
            f"{folder}: the scenario or its inputs have changed since this run began "
            f"({', '.join(changed)}). Put them back to resume, or use --overwrite to start again."
        )
    try:
        with (folder / CHECKPOINT).open("rb") as file, np.load(file) as saved:
            for name, array in simulation.arrays().items():
                array[...] = saved[name]
            whole = frames.rewind_to(saved["series"])
    except DAMAGE:
        whole = False
    if not whole:
        raise _damaged(folder)


def _damaged(folder: Path) -> InputError:
    return InputError(f"{folder}: the checkpoint is damaged. Use --overwrite to start again.")
