"""How long the commands take from a cold start and a warm one."""

import os
import tempfile

from measuring import in_a_process

with tempfile.TemporaryDirectory() as folder:
    env = os.environ | {"GRIDSIM_CACHE": folder}

    def seconds(line):
        output = ["-o", f"{folder}/run.nc", "--overwrite"] if line.startswith("run") else []
        return in_a_process("-m", "gridsim", *line.split(), *output, env=env)[0]

    print(f"first run of a model, with dispersal: {seconds('run grid-11x11'):.1f} s")
    for line in ("run single-square", "--help"):
        print(f"gridsim {line}: {min(seconds(line) for _ in range(5)):.2f} s")
