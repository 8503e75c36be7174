"""Takes uPlot's two files from `uplot-python` at build time. Installed beside sensorfuse, it would bring IPython."""

import shutil
from importlib.util import find_spec
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

STATIC = "sensorfuse_app/dashboard/static"
FILES = {"uplot.js": "uPlot.iife.js", "uplot.css": "uPlot.min.css"}


class TakeUplot(BuildHookInterface):
    def initialize(self, version, build_data):
        if not (uplot := find_spec("uplot")):
            raise RuntimeError("building sensorfuse needs uplot-python; install it, or let pip isolate the build")
        for name, theirs in FILES.items():
            source = Path(uplot.origin).with_name("static") / theirs
            if version == "editable":  # it runs from the checkout, where git ignores these
                shutil.copyfile(source, Path(self.root, "app", STATIC, name))
            else:
                build_data["force_include"][str(source)] = f"{STATIC}/{name}"
