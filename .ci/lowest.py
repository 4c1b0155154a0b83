"""Prints each requirement of admitd and its postgres extra, pinned to the lowest version allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["postgres"]:
    name, lowest = requirement.partition(",")[0].split(">=")
    print(f"{name}=={lowest}")
