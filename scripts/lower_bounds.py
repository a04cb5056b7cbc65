"""Print pip constraints that hold each runtime dependency at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["excel"], *extras["plot"]):
    print(requirement.replace(">=", "=="))
