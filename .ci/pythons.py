"""Prints each supported Python on this machine, oldest first, as its version and its path."""

import os
import re
import subprocess
from pathlib import Path

OLDEST = (3, 11)
# A program that cannot make a virtual environment, such as an idle pyenv shim, fails this.
ASK = """
import ensurepip, sys, venv
assert sys.version_info.releaselevel == "final"
print(*sys.version_info[:2], sys.executable)
"""


def candidates():
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for folder in [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]:
        for path in sorted(folder.glob("python3*")):
            if re.fullmatch(r"python3(\.\d+)?", path.name) and os.access(path, os.X_OK):
                yield path


found = {}
for candidate in candidates():
    answer = subprocess.run([candidate, "-c", ASK], capture_output=True, text=True)
    if answer.returncode == 0:
        major, minor, program = answer.stdout.strip().split(maxsplit=2)
        found.setdefault((int(major), int(minor)), program)
for (major, minor), program in sorted(found.items()):
    if (major, minor) >= OLDEST:
        print(f"{major}.{minor} {program}")
