"""Prints a pip constraint for each dependency, at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in requirements:
        if found := re.match(r"([\w-]+)(?:\[\w+\])?>=([\w.]+)", requirement):
            print(f"{found[1]}=={found[2]}")
