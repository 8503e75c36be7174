"""`sensorfuse serve`."""

import argparse
import gc

from sensorfuse_app.cli.commands import Commands
from sensorfuse_app.settings import add_flags, read_settings


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "serve",
        help="run the service: HTTP, websockets and the dashboard",
        usage="sensorfuse serve [--host ADDRESS] [--port PORT] [--data DIR | --store URL] [--token TOKEN] [--demo] ...",
        description="Run the service. Each option is also an environment variable: --token is SENSORFUSE_TOKEN.",
        epilog="A TIME is seconds, or a number with s, m, h or d.",
    )
    add_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments)
    # What the imports make never dies, and the collector would go through it again and again as it grows.
    gc.disable()
    try:
        from sensorfuse_app.server import serve

        gc.freeze()
    finally:
        gc.enable()
    serve(settings)
    return 0
