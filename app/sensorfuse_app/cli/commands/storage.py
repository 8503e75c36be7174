"""`sensorfuse backup`, `restore`, `export` and `import`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from sensorfuse import SensorfuseError
from sensorfuse_app.cli.commands import Commands
from sensorfuse_app.settings import add_flags, read_settings

_ANY_STORE = ("data", "store", "store_replicas", "store_max_bytes", "store_credentials")


def register(commands: Commands) -> None:
    def add(name: str, run: Callable[[argparse.Namespace], int], does: str, file: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=does, description=f"{does[0].upper()}{does[1:]}.")
        parser.add_argument("file", type=Path, metavar="FILE", help=file)
        add_flags(parser, _ANY_STORE if name in ("export", "import") else ("data", "store"))
        parser.set_defaults(run=run)
        return parser

    add("backup", _backup, "copy the SQLite store to one file, also while the server runs", "the file to write")
    add("restore", _restore, "make a new data folder from a backup", "the backup")
    export = add(
        "export", _export, "write sessions with their history to a file, from either store", "the file to write"
    )
    export.add_argument("ids", nargs="*", metavar="ID", help="the sessions (default: all)")
    add("import", _import, "add the sessions of an export to either store", "the export")


def _folder(arguments: argparse.Namespace) -> Path:
    settings = read_settings(arguments)
    if settings.store:
        raise SensorfuseError("backup and restore are for a SQLite folder; with --store, use export and import")
    return settings.data


def _backup(arguments: argparse.Namespace) -> int:
    from sensorfuse_app.stores.files import back_up

    back_up(folder := _folder(arguments), arguments.file)
    print(f"Copied {folder} to {arguments.file}.")
    return 0


def _restore(arguments: argparse.Namespace) -> int:
    from sensorfuse_app.stores.files import restore

    restore(arguments.file, folder := _folder(arguments))
    print(f"Restored {folder} from {arguments.file}.")
    return 0


def _export(arguments: argparse.Namespace) -> int:
    print(f"Exported {_transfer(arguments, exporting=True)} to {arguments.file}.")
    return 0


def _import(arguments: argparse.Namespace) -> int:
    print(f"Imported {_transfer(arguments, exporting=False)} from {arguments.file}.")
    return 0


def _transfer(arguments: argparse.Namespace, *, exporting: bool) -> str:
    import asyncio

    from sensorfuse_app.archive import export_sessions, import_sessions
    from sensorfuse_app.stores import open_store

    async def transfer() -> int:
        async with open_store(read_settings(arguments), read_only=exporting) as store:
            if exporting:
                return await export_sessions(store, arguments.ids, arguments.file)
            return await import_sessions(store, arguments.file)

    count = asyncio.run(transfer())
    return f"{count:,} session{'s' * (count != 1)}"
