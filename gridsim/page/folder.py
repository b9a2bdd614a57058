"""The working folder, outside which the page reads and writes nothing.

The page holds each plan as the keys of its scenario file. Dropped files and work in hand are kept
in one subfolder, under names that no other file has.
"""

import hashlib
import json
import math
import os
import re
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO

from gridsim.errors import InputError
from gridsim.files.output import writing
from gridsim.files.sidecars import shapefile_parts, sidecars
from gridsim.loading import as_toml, load_scenario
from gridsim.scenario import Scenario, with_seed
from gridsim.scenario.inputs import Memory, sharing_landscapes
from gridsim.scenario.provenance import files_used
from gridsim.scenario.scenario import needs_a_seed, origin_of
from gridsim.schema import Keys

KEPT_IN = "gridsim-explore"
MOST_UPLOAD_BYTES = 200_000_000
_MOST_LISTED, _SEED = 12, 1
_EXACT = "$toml"  # marks a number that JSON or JavaScript cannot hold


def for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list):
        return [for_json(each) for each in value]
    is_unsafe = isinstance(value, int) and abs(value) > 2**53
    is_unsafe |= isinstance(value, float) and not math.isfinite(value)
    return {_EXACT: str(value)} if is_unsafe else value


def from_json(table: dict) -> object:
    return tomllib.loads(f"n = {table[_EXACT]}")["n"] if _EXACT in table else table


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._read: tuple[object, Memory] = None, {}

    def inside(self, name: str | Path) -> Path:
        path = (self.root / name).resolve()
        if not path.is_relative_to(self.root):
            raise InputError(
                f"{name}: the page reads only files in {self.root}. Drop the file on the page."
            )
        return path

    def _own(self, *parts: str) -> Path:
        return self.inside(Path(KEPT_IN, *parts))

    def without_paths(self, message: str) -> str:
        """A file is called what its owner called it, wherever it is now kept."""
        message = message.replace(f"{self.root}{os.sep}", "")
        return re.sub(rf"{KEPT_IN}[/\\]files[/\\]\w+[/\\]", "", message)

    # Scenarios

    def scenario(self, keys: Keys) -> Scenario:
        if isinstance(keys.get("model"), str):
            self.inside(keys["model"])
        return self.checked(Scenario(self.root, **keys))

    def checked(self, scenario: Scenario) -> Scenario:
        """With a seed if it needs one, so that a saved copy gives the very same numbers."""
        for each in files_used(scenario):
            self.inside(each)
        return with_seed(scenario, _SEED) if needs_a_seed(scenario) else scenario

    def keys(self, scenario: Scenario) -> Keys:
        return tomllib.loads(as_toml(scenario, self.root))

    def adopted(self, source: Any) -> Scenario:
        """One that may use files elsewhere, as a bundled one does. Those are copied in."""
        scenario = load_scenario(source)
        keys, moved = self.keys(scenario) | {"title": scenario.name}, {}
        for name, path in self.files_of(scenario, keys).items():
            if not path.is_relative_to(self.root):
                parts = with_companions(path)
                digest = hashlib.sha256(b"".join(each.read_bytes() for each in parts)).hexdigest()
                for each in parts:
                    if not (copy := self._own("files", digest[:12], each.name)).exists():
                        with writing(copy, overwrite=False) as temporary:
                            shutil.copyfile(each, temporary)
                moved[name] = f"{KEPT_IN}/files/{digest[:12]}/{path.name}"
        return self.scenario(renamed(keys, moved))

    def files_of(self, scenario: Scenario, keys: Keys) -> dict[str, Path]:
        """By the names that they have in its keys."""
        used = {(origin_of(scenario).folder / each).resolve() for each in files_used(scenario)}
        names = {each for each in _texts(keys) if len(each) < 1000 and "\0" not in each}
        return {n: path for n in sorted(names) if (path := (self.root / n).resolve()) in used}

    @contextmanager
    def reading(self, *scenarios: Scenario) -> Iterator[None]:
        """The land is read again only if a file has changed."""
        stamps = []
        for each in {name for scenario in scenarios for name in files_used(scenario)}:
            with suppress(OSError):
                stamps += [(p, p.stat().st_mtime_ns) for p in with_companions(self.root / each)]
        if self._read[0] != sorted(stamps):
            self._read = sorted(stamps), {}
        with sharing_landscapes(self._read[1]):
            yield

    def scenario_files(self) -> list[str]:
        found = []
        for path in sorted(self.root.glob("*.toml"))[:200]:
            with suppress(OSError, ValueError, InputError):
                if "model" in tomllib.loads(self.inside(path.name).read_text(encoding="utf-8-sig")):
                    found.append(path.name)
        return found

    # Dropped files

    def dropped(self, batch: str) -> Path:
        return self._own("files", _token(batch))

    def receive(self, batch: str, name: str, source: BinaryIO, size: int) -> None:
        plain = PureWindowsPath(name).name
        if size > MOST_UPLOAD_BYTES:
            raise InputError(
                f"{plain}: it is over the {MOST_UPLOAD_BYTES // 10**6} MB that the page takes. Cut "
                "it to your study area, or name it in a scenario file."
            )
        if not plain.strip(". ") or not plain.isprintable():
            raise InputError("A file with that name cannot be kept. Rename it.")
        with writing(self.dropped(batch) / plain, False) as path, path.open("wb") as file:
            while size:
                if not (piece := source.read(min(size, 2**20))):
                    raise InputError(f"{plain}: only a part of it came. Drop it again.")
                size -= file.write(piece)

    # Work in hand. Each visit to the page has a file of its own, so tabs cannot clash.

    def keep(self, visit: str, work: Keys) -> None:
        with writing(self._own("work", f"{_token(visit)}.json"), overwrite=True) as path:
            path.write_text(json.dumps(for_json(work)), encoding="utf-8")

    def kept(self, visit: str) -> Keys | None:
        try:
            text = self._own("work", f"{_token(visit)}.json").read_text(encoding="utf-8")
            work = json.loads(text, object_hook=from_json)
            return work if work["plans"][work["current"]] else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def recent(self) -> list[Keys]:
        """The latest first, less those that a later visit went on with."""
        found, carried_on = list[Keys](), set()
        paths = {path: path.stat().st_mtime for path in self._own("work").glob("[!.]*.json")}
        for path in sorted(paths, key=paths.__getitem__, reverse=True):
            if len(found) < _MOST_LISTED and path.stem.isalnum() and (work := self.kept(path.stem)):
                if (path.stem, work.get("edits")) not in carried_on:
                    titles = [str(each.get("title", "")) for each in work["plans"]]
                    found.append({"visit": path.stem, "titles": titles, "saved": paths[path]})
                carried_on.add(tuple(work.get("from") or ()))
        return found

    def scratch(self) -> Path:
        self._own().mkdir(exist_ok=True)
        return self._own()


def with_companions(path: Path) -> list[Path]:
    parts = shapefile_parts(path).values() if path.suffix.lower() == ".shp" else ()
    return list(dict.fromkeys([path, *parts, *sidecars(path)]))


def renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: renamed(each, names) for key, each in value.items()}
    if isinstance(value, list):
        return [renamed(each, names) for each in value]
    return names.get(value, value) if isinstance(value, str) else value


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
    elif isinstance(value, str):
        yield value


def _token(text: str) -> str:
    if not re.fullmatch(r"[0-9A-Za-z]{1,40}", text):
        raise InputError("That is not a name that the page gave. Reload it.")
    return text
