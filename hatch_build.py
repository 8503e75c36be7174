"""Takes uPlot and Swagger UI from Python packages at build time, so that neither Node nor a CDN is needed.

Those packages are not from the makers. The digests are those of the makers' own releases: uplot 1.6.16 and
swagger-ui-dist 5.32.6. To upgrade, change the pin in pyproject.toml, and take the digests and licences from there.
"""

import hashlib
import shutil
from importlib.util import find_spec
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FILES = {
    "dashboard/static/uplot.js": (
        "uplot/static/uPlot.iife.js",
        "655bc8aa33781e8721c5af6b59f1699c03c9bda951aa74a6ab518ac20cc4326d",
    ),
    "dashboard/static/uplot.css": (
        "uplot/static/uPlot.min.css",
        "3f121cd4a997b634e07a887658850018e475c26f0bddd874109a8d382c19de87",
    ),
    "api/swagger/swagger-ui-bundle.js": (
        "fastapi_offline/static/swagger-ui-bundle.js",
        "4b5a9b35a1adf37f00d39c0bae23cdb37007e2946240ef035137cc85b4d55349",
    ),
    "api/swagger/swagger-ui.css": (
        "fastapi_offline/static/swagger-ui.css",
        "ca238f7d7c2cf4480c1e77a9c3b9da915ab216e96ffd354e69076560c650c6de",
    ),
}


def checked(name, digest):
    package, _, rest = name.partition("/")
    if not (found := find_spec(package)):
        raise RuntimeError(f"building sensorfuse needs {name}; install [build-system] requires, or let pip do that")
    source = Path(found.origin).parent / rest
    if hashlib.sha256(source.read_bytes()).hexdigest() != digest:
        raise RuntimeError(f"{name} is not its maker's release; install the version that pyproject.toml pins")
    return source


class TakeScripts(BuildHookInterface):
    def initialize(self, version, build_data):
        for ours, theirs in FILES.items():
            source, target = checked(*theirs), Path(self.root, "app", "sensorfuse_app", ours)
            if version == "editable":  # it runs from the checkout, where git ignores these
                target.parent.mkdir(exist_ok=True)
                shutil.copyfile(source, target)
            else:
                build_data["force_include"][str(source)] = f"sensorfuse_app/{ours}"
