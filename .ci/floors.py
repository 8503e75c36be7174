"""Prints constraints.txt, with the service's requirements at the lowest versions that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
EXTRAS = ("mqtt", "nats")
FOLLOWERS = {"llvmlite", "pydantic-core", "starlette"}  # Numba, pydantic and FastAPI each choose theirs


def name(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def main() -> None:
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
    required = project["dependencies"] + [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    floors = {
        name(line): bound[1] for line in required if (bound := re.search(r"[>~=]=\s*([\w.]+)", line.split(";")[0]))
    }
    pins = (HERE / "constraints.txt").read_text().splitlines()
    print(*(f"{package}=={version}" for package, version in floors.items()), sep="\n")
    print(*(line for line in pins if name(line) not in {*floors, *FOLLOWERS}), sep="\n")


if __name__ == "__main__":
    main()
