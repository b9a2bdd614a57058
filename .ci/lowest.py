"""Prints the lowest version that pyproject.toml allows of each library, as pip requirements."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["cluster"], *extras["sensitivity"]]:
    name, _, lowest = requirement.partition(">=")
    if not lowest:
        raise SystemExit(f"pyproject.toml: give {requirement} a lowest version.")
    print(f"{name.partition('[')[0]}=={lowest}")
