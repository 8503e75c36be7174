"""Which tracks are covariates: those that the options name, that the spec has effects of, or that say so."""

from sensorfuse.errors import BatchError, suggest
from sensorfuse.spec import Spec
from sensorfuse_app.inputs.files.labels import split_unit
from sensorfuse_app.inputs.files.matching import called, matching
from sensorfuse_app.inputs.files.names import fold
from sensorfuse_app.inputs.files.naming import Track, listed, short_names
from sensorfuse_app.inputs.files.options import NONE, Options, join_list, split_list

PREFIX = "covariates."  # of a column that is one by its name, as those of a batch in JSON are


def wanted_covariates(options: Options, spec: Spec) -> list[tuple[str, str]]:
    """Each one's name, which is empty if its column is to give it, and what that column is called."""
    if fold(options.covariates) == NONE:
        return []
    in_spec = {fold(name): name for sensor in spec.sensors.values() for name in sensor.effects or ()}
    wanted = []
    for item in split_list(options.covariates):
        name, _, column = (part.strip() for part in item.partition("="))
        wanted.append((in_spec.pop(fold(name), name if column else ""), column or name or item))
    return wanted + [(name, name) for name in in_spec.values()]


def find_covariates(tracks: list[Track], spec: Spec, options: Options) -> dict[str, Track]:
    marked = (track for track in tracks if track.parts.column.startswith(PREFIX))
    found = {track.parts.column.removeprefix(PREFIX): track for track in marked}
    live = [track for track in tracks if track.readings]
    for name, column in wanted_covariates(options, spec):
        if (name or column) in found:
            continue
        # A word in a name is enough for what the user has just typed, but too little for what a spec says.
        own = called(column, live) or ([] if name == column else matching(column, live))
        if len(own) != 1:
            raise _several(name, column, own, options) if own else _absent(name, column, live, options)
        found[name or _name(own[0], column, tracks)] = own[0]
    return found


def _name(track: Track, column: str, tracks: list[Track]) -> str:
    """One that finds the column again when a spec has it."""
    names = [split_unit(name)[0] for name in (column, track.parts.column, track.parts.key)]
    return next((name for name in names if name and called(name, tracks) == [track]), _in_full(track))


def _in_full(track: Track) -> str:
    file, key, column = track.parts
    return ".".join(filter(None, (file, key, split_unit(column)[0])))


def _several(name: str, column: str, tracks: list[Track], options: Options) -> BatchError:
    names = list(map(_in_full, tracks))
    example = options.spell("covariates", join_list([f"{name}={names[0]}" if name else names[0]]))
    return BatchError(f"the covariate {column!r:.60} may be any of {listed(names, 8)}; choose, as in {example}")


def _absent(name: str, column: str, tracks: list[Track], options: Options) -> BatchError:
    known = short_names([track.parts for track in tracks])
    if name != column:
        cause = f"no column of numbers is called {column!r:.60}"
        return BatchError(f"{options.spell('covariates')}: {cause}; {suggest(column, known)}")
    renamed, without = (options.spell("covariates", value) for value in (f"{name}=COLUMN", NONE))
    return BatchError(
        f"the spec corrects the sensors for {name!r:.60}, but no column with numbers has that name (there are "
        f"{listed(known, 8)}); add it, name it with {renamed}, or pass {without} to go without the correction"
    )
