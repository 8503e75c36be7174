"""`sensorfuse fuse`: files in, CSV, a workbook or a track out."""

import argparse
from dataclasses import replace
from pathlib import Path

from sensorfuse_app.cli.commands import Commands
from sensorfuse_app.inputs.files.options import QUERY_OPTIONS, Options, shell_word

_DESCRIPTION = """\
Fuse the readings in CSV, TSV, JSON Lines, xlsx, Parquet or GPX files, or in a
logger's export: a column for each sensor, a row for each reading, or a file for
each sensor, in any order. The files may be compressed with gzip.

The result is CSV (time,estimate,std,status,weight.A,...) on standard output.
A summary of the sensors, of how the files were read and of what was skipped
goes to standard error."""

_EXAMPLES = """\
examples:
  sensorfuse fuse readings.csv --out fused.csv --plot fused.png
  sensorfuse fuse readings.csv --out fused.csv --report report.html
  sensorfuse fuse mast.csv --columns north,south --out fused.xlsx
  sensorfuse fuse unit1.csv unit2.csv unit3.csv --columns Temperature,Humidity
  sensorfuse fuse phone.gpx watch.gpx --smooth --out fused.gpx --plot track.png
  sensorfuse fuse colocation.csv --reference lab --covariates rh --save-spec cal.json
  sensorfuse fuse colocation.csv --reference lab --covariates rh --average 24h
  sensorfuse fuse deployment.csv --spec cal.json"""

_METAVARS = {
    "columns": "A,B",
    "covariates": "A,B",
    "std_column": "NAME",
    "time_column": "NAME",
    "sensor_column": "NAME",
    "dates": "ORDER",
    "timezone": "ZONE",
    "decimal": "MARK",
    "encoding": "NAME",
    "sheet": "NAME",
    "header_line": "N",
    "data_line": "N",
    "unreadable": "WHAT",
}
_OTHER_OPTIONS = ("spec", "reference", "average", "save_spec", "time_format", "out", "plot", "episodes", "report")
_UNSET = (None, "", "-")
_LONGEST_COMMAND = 300  # characters


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "fuse",
        help="fuse the readings in files",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation that works today would forbid a similar option tomorrow
    )
    parser.add_argument("files", nargs="+", metavar="FILE", help="A file of readings, or - for standard input.")
    parser.add_argument("--out", metavar="FILE", default="-", help="Write the result to this file: CSV, .xlsx or .gpx.")
    parser.add_argument(
        "--time-format",
        choices=("unix", "iso"),
        help="How to write times: Unix seconds, or ISO 8601. By default CSV has the first, and xlsx has dates.",
    )
    parser.add_argument(
        "--plot", metavar="FILE.png", help="Draw readings, estimate, band and weights, or the track (png, svg, pdf)."
    )
    parser.add_argument("--report", metavar="FILE.html", help="Write a printable page on the sensors' health.")
    parser.add_argument("--episodes", metavar="FILE.csv", help="Write every fault, silence and alarm, with its dates.")
    parser.add_argument("--flags", action="store_true", help="Add a column of QARTOD's flags for each sensor.")
    parser.add_argument("--spec", metavar="FILE", help="A JSON spec with what is known of the sensors and the signal.")
    parser.add_argument(
        "--smooth", action="store_true", help="Learn from all rows, and estimate each from those before and after it."
    )
    parser.add_argument(
        "--reference", metavar="NAME", default="", help="A trusted sensor, against which the others are calibrated."
    )
    parser.add_argument(
        "--average", metavar="TIME", help="Score against the reference in means over such periods, as in 1h or 24h."
    )
    parser.add_argument("--save-spec", metavar="FILE", help="Write what was learned, less the reference, for --spec.")
    reading = parser.add_argument_group("reading the files (a message says when one of these is needed)")
    for name, description in QUERY_OPTIONS.items():
        reading.add_argument(f"--{name.replace('_', '-')}", metavar=_METAVARS[name], default="", help=description)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from sensorfuse_app.offline.run import Outputs, fuse_files

    options = Options.parse({name: getattr(arguments, name) for name in QUERY_OPTIONS}, in_query=False)
    outputs = Outputs(
        arguments.out,
        arguments.time_format,
        arguments.plot,
        arguments.save_spec,
        arguments.episodes,
        arguments.report,
        arguments.flags,
    )
    options = replace(options, reference=arguments.reference, command=_command(arguments))
    fuse_files(arguments.files, options, arguments.spec, outputs, smooth=arguments.smooth, average=arguments.average)
    return 0


def _command(arguments: argparse.Namespace) -> str:
    """The command again, for a message to add `--columns` to; empty if it reads a pipe or would fill the screen."""
    if not all(Path(name).is_file() and not name.startswith(("-", "/dev/")) for name in arguments.files):
        return ""
    given = {name: getattr(arguments, name) for name in (*QUERY_OPTIONS, *_OTHER_OPTIONS)}
    flags = [Options().spell(name, value) for name, value in given.items() if name != "columns" and value not in _UNSET]
    flags += [f"--{name}" for name in ("smooth", "flags") if getattr(arguments, name)]
    command = " ".join(["sensorfuse fuse", *map(shell_word, arguments.files), *flags])
    return command if len(command) <= _LONGEST_COMMAND and command.isprintable() else ""
