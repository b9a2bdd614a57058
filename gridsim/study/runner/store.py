"""Finished batches kept on disk, so that an interrupted study resumes."""

import json
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame, option
from gridsim.results.checkpoint import DAMAGE
from gridsim.results.older import format_1
from gridsim.results.reading import FORMAT_VERSION, check_version, stored_warnings, warnings_of
from gridsim.schema import Keys
from gridsim.study.runner.batch import BatchResult, kept_variables
from gridsim.study.runner.members import Members

BATCHES = "batch-*.npz"


def stored_seed(folder: Path) -> int | None:
    for path in folder.glob(BATCHES):
        if found := _read(path, with_arrays=False):
            header, _ = found
            return header["seed"]
    return None


class BatchFiles:
    def __init__(self, folder: Path, members: Members) -> None:
        self._folder, self._members = folder, members
        self.fingerprint = cache(members.fingerprint)

    def finished(self) -> Iterator[tuple[np.ndarray, BatchResult]]:
        """Each stored batch's members and result. No member comes twice."""
        wanted = kept_variables(self._members.setup, self._members.detail)
        seen = np.zeros(len(self._members), bool)
        for path in sorted(self._folder.glob(BATCHES), key=lambda p: (len(p.name), p.name)):
            if not (found := _read(path, with_arrays=True)):
                continue
            header, arrays = found
            self._require_same_study(header)
            members = arrays.get("members")
            if members is None:
                members = self._format_1_batches.get(path.stem, np.zeros(0, int))
            result = _as_result(header, arrays)
            # A batch that an earlier version kept less of, or mixed up, is run again.
            is_whole = wanted.keys() <= result.values.keys()
            if is_whole and self._members.can_be_one_batch(members) and not seen[members].any():
                seen[members] = True
                yield members, result

    def save(self, members: np.ndarray, result: BatchResult) -> None:
        if not result.values:  # It may have been the worker's fault, so it gets another try.
            return
        header = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint(FORMAT_VERSION),
            "seed": self._members.setup.run.seed,
            "attributes": result.attributes,
            "occupancy": list(result.occupancy),
            "failures": result.failures,
            "noted": stored_warnings(result.warnings),
        }
        arrays: dict[str, Any] = {"members": members, "time": result.time}
        arrays |= {f"values {name}": each for name, each in result.values.items()}
        arrays |= {f"occupancy {name}": each for name, each in result.occupancy.items()}
        temporary = self._folder / "next-batch"
        with temporary.open("wb") as file:  # No need to sync: a damaged batch is run again.
            np.savez(file, header=json.dumps(header, default=np.ndarray.tolist), **arrays)
        temporary.replace(self._folder / BATCHES.replace("*", f"from-{members[0]}"))

    def _require_same_study(self, header: Keys) -> None:
        if header["fingerprint"] != self.fingerprint(header["format_version"]):
            raise InputError(
                f"{self._folder}: the scenario, its inputs or the values have changed since this "
                f"study began. Put them back to resume, or use {option('overwrite', True)} to "
                "start again."
            )

    @cached_property
    def _format_1_batches(self) -> dict[str, np.ndarray]:
        members = self._members
        keys = members.packable_keys if members.are_squares else []
        groups = members.alike(range(len(members)), keys)
        return format_1.batches_of(groups, members.setup, members.are_squares)


def _read(path: Path, with_arrays: bool) -> tuple[Keys, dict[str, np.ndarray]] | None:
    """None if the file is damaged: its batch is then simply run again."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            header, arrays = json.loads(str(saved["header"])), dict(saved) if with_arrays else {}
    except DAMAGE:
        return None
    with blame(path.parent):
        check_version(header["format_version"])
    return header, arrays


def _as_result(header: Keys, arrays: dict[str, np.ndarray]) -> BatchResult:
    attributes = (
        header["attributes"] if "attributes" in header else format_1.attributes_in_batch(header)
    )
    for about in attributes.values():
        if "flag_values" in about:
            about["flag_values"] = np.array(about["flag_values"], np.int8)
    return BatchResult(
        arrays["time"],
        {name: arrays[f"values {name}"] for name in attributes},
        {name: arrays[f"occupancy {name}"] for name in header["occupancy"]},
        {int(at): message for at, message in header["failures"].items()},
        attributes,
        warnings_of(header.get("noted") or {"warnings": json.dumps(header.get("warnings", []))}),
    )
