"""Print the lowest version that pyproject.toml allows of each dependency, as pip constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["xarray"] + extras["dask"]:
    name, _, version = requirement.partition(">=")
    if version:
        print(f"{name.partition('[')[0]}=={version}")
