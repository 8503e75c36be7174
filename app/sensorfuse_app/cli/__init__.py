"""The `sensorfuse` command."""

import argparse
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

from sensorfuse import SensorfuseError, __version__
from sensorfuse_app.cli import commands


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sensorfuse",
        description="Fuse several sensors on one quantity into the best estimate, an error band and weights.",
        epilog="Start with `sensorfuse serve --demo`, or `sensorfuse fuse readings.csv` on your own data.",
    )
    parser.add_argument("--version", action="version", version=f"sensorfuse {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "run" not in arguments:
        parser.print_help()
        return 2
    try:
        status: int = arguments.run(arguments)
    except BrokenPipeError:  # as with `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (SensorfuseError, OSError) as error:
        print(f"sensorfuse: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return status
