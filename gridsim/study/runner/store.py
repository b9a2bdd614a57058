"""Finished batches kept on disk, so that an interrupted study resumes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.results.checkpoint import DAMAGE
from gridsim.results.reading import FORMAT_VERSION, check_version
from gridsim.study.runner.batch import Findings

BATCHES = "batch-*.npz"


def _read(path: Path, arrays: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """None if the file is missing or damaged: its batch is then simply run again."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return json.loads(str(saved["header"])), dict(saved) if arrays else {}
    except DAMAGE:
        return None


def first_header(folder: Path) -> dict[str, Any]:
    for path in folder.glob(BATCHES):
        if found := _read(path, arrays=False):
            with blame(folder):
                check_version(found[0]["format_version"])
            return found[0]
    return {}


class BatchFiles:
    def __init__(self, folder: Path, mark: str, seed: int | None) -> None:
        self._folder = folder
        self._header = {"format_version": FORMAT_VERSION, "fingerprint": mark, "seed": seed}
        if first_header(folder).get("fingerprint", mark) != mark:
            raise InputError(
                f"{folder}: the scenario, its inputs or the values have changed since this study "
                "began. Put them back to resume, or use --overwrite to start again."
            )

    def load(self, batch: int) -> Findings | None:
        found = _read(self._path(batch), arrays=True)
        if found is None:
            return None
        header, arrays = found
        return Findings(
            arrays["time"],
            {name: arrays[f"values {name}"] for name in header["layout"]},
            {name: arrays[f"occupancy {name}"] for name in header["occupancy"]},
            {int(at): message for at, message in header["failures"].items()},
            {name: (tuple(dims), about) for name, (dims, about) in header["layout"].items()},
        )

    def save(self, batch: int, findings: Findings) -> None:
        if not findings.values:  # It may have been the worker's fault, so it gets another try.
            return
        header = self._header | {
            "layout": findings.layout,
            "occupancy": list(findings.occupancy),
            "failures": findings.failures,
        }
        arrays: dict[str, Any] = {f"values {name}": each for name, each in findings.values.items()}
        arrays |= {f"occupancy {name}": each for name, each in findings.occupancy.items()}
        text = json.dumps(header, default=np.ndarray.tolist)
        temporary = self._folder / "next-batch"
        with temporary.open("wb") as file:  # No need to sync: a damaged batch is run again.
            np.savez(file, header=text, time=findings.time, **arrays)
        temporary.replace(self._path(batch))

    def _path(self, batch: int) -> Path:
        return self._folder / BATCHES.replace("*", str(batch))
