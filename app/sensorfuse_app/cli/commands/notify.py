"""`sensorfuse notify`."""

import argparse
import secrets
import sys
import time

from sensorfuse import SensorfuseError
from sensorfuse_app.cli.commands import Commands
from sensorfuse_app.settings import add_flags, read_settings


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "notify",
        help="send a trial message to each receiver in the config file",
        description="Send a trial message to the receiver of each [[notify]] rule, and say how that went.",
    )
    parser.add_argument("--test", action="store_true", required=True, help="send the trial")
    add_flags(parser, ("config",))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    import asyncio

    from sensorfuse_app.inputs.config import load
    from sensorfuse_app.notify.messages import TRIAL, message
    from sensorfuse_app.notify.receivers import NotDelivered, send

    if not (rules := load(read_settings(arguments)).notify):
        raise SensorfuseError("there is no [[notify]] rule to try; pass the file that has one as --config")
    status = 0
    for number, rule in enumerate(rules, 1):
        try:
            asyncio.run(
                send(rule.url, rule.headers, message(secrets.token_hex(10), "test", None, time.time(), TRIAL, []))
            )
        except NotDelivered as error:
            print(f"Rule {number}: not delivered: {error}.", file=sys.stderr)
            status = 1
        else:
            print(f"Rule {number}: delivered.")
    return status
