"""Saving a run in progress, and taking it up again."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.engine.interventions import REMOVED
from gridsim.engine.regions import FIRST_ZONE
from gridsim.engine.simulation import Simulation
from gridsim.errors import InputError, blame, option
from gridsim.files.output import sync
from gridsim.results.fingerprint import hashed_keys, without_incidentals
from gridsim.results.frames import DiskFrames
from gridsim.results.older_draws import warn_of_resuming
from gridsim.results.reading import FORMAT_VERSION, check_version
from gridsim.schema import Keys

CHECKPOINT = "checkpoint.npz"
FRAMES = "frames.bin"
DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile)


def save_checkpoint(
    folder: Path, simulation: Simulation, frames: DiskFrames, fingerprint: str
) -> None:
    """The last checkpoint stands until this one is whole."""
    frames.sync()
    setup = simulation.setup
    header = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "seed": setup.run.seed,
        "scenario": hashed_keys(setup),
        "checksums": setup.provenance.checksums,
    }
    arrays: dict[str, Any] = {"header": json.dumps(header), "series": frames.series[0]}
    arrays |= simulation.arrays()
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


def restore_checkpoint(
    folder: Path, simulation: Simulation, frames: DiskFrames, fingerprint: str
) -> None:
    header, setup = read_header(folder), simulation.setup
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
            saved, wanted = dict(archive), simulation.arrays()
        if "regions_arrival" not in saved and not _upgrade(saved, simulation):
            frames.rewind_to(frames.series[0])
            return
        for name, array in wanted.items():
            if name in saved or name not in simulation.later_arrays():
                array[...] = saved[name]
        whole = frames.rewind_to(saved["series"])
    except DAMAGE:
        whole = False
    if not whole:
        raise _damaged(folder)
    simulation.take_up()
    if header["format_version"] == 1:
        warn_of_resuming(setup)


def _upgrade(saved: dict[str, np.ndarray], simulation: Simulation) -> bool:
    """An older checkpoint did not follow infection, arrival in zones, or where animals were taken.

    This fills those in if it can. Otherwise only running its years again can tell them.
    """
    setup, wanted = simulation.setup, simulation.arrays()
    if any(saved[name].shape != wanted[name].shape for name in ("above", "carried")):
        return False
    if saved["ledger"][REMOVED].any():
        return False
    saved |= {name: array for name, array in wanted.items() if name.startswith("taken_")}
    has_arrived = saved["regions_above"] | ~np.isnan(saved["regions_extinction"])
    levels = (
        saved["series"]["zones"][0] @ simulation.stepper.watch.weights[: has_arrived.shape[1]].T
    )
    saved["regions_arrival"] = np.where(has_arrived, setup.run.start, np.nan)
    return bool((levels[has_arrived[FIRST_ZONE:]] >= setup.extinction.threshold).all())


def _damaged(folder: Path) -> InputError:
    return InputError(
        f"{folder}: the checkpoint is damaged. Use {option('overwrite', True)} to start again."
    )
