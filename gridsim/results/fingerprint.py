"""A hash of all that decides a run's numbers, by which unfinished work is recognised."""

import hashlib
import json

import numpy as np

from gridsim.results.older.fingerprints import as_first_hashed, without_unused_additions
from gridsim.scenario import Setup
from gridsim.schema import Keys


def fingerprint(setup: Setup) -> str:
    grid = setup.grid
    model = as_first_hashed(setup.model)
    parts = [hashed_keys(setup), model, setup.provenance.checksums, grid.west, grid.north]
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True).encode())
    land = [setup.base.values[name] for name in ("habitat", "cover")]
    for array in (*land, *setup.provenance.maps.values()):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def hashed_keys(setup: Setup) -> Keys:
    return without_unused_additions(without_incidentals(setup.provenance.resolved), setup.model)


def without_incidentals(resolved: Keys) -> Keys:
    return resolved | {
        "outputs": None,
        "run": resolved["run"] | {"checkpoint_seconds": None},
        "landscape": resolved["landscape"] | {"crs": None},  # Its text varies with PROJ's version.
    }
