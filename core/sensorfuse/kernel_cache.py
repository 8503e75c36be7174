"""Where compiled kernels are kept.

Numba takes the first of NUMBA_CACHE_DIR, the module's `__pycache__` and the user's cache folder that it can write to,
and reads from no other. So the kernels of a read-only installation are copied to the folder that it took.
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """The function's dispatcher. If not even a temporary folder can be written, it compiles anew in each process."""
    chosen = numba.config.CACHE_DIR
    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:  # none of its folders is writable
        try:
            numba.config.CACHE_DIR = _temporary_folder().name
            dispatcher = numba.njit(function, cache=True, **options)
        except (OSError, RuntimeError):
            return numba.njit(function, **options)
        finally:
            numba.config.CACHE_DIR = chosen
    source = Path(function.__code__.co_filename)
    with suppress(OSError):  # it is then compiled
        named = Path(chosen).glob(f"{source.parent.name}_*") if chosen else ()
        for folder in (source.parent / "__pycache__", *named):
            if not os.access(folder, os.W_OK):
                for index in folder.glob(f"{source.stem}.{function.__qualname__}-*.nbi"):
                    _copy_if_newer(index, Path(dispatcher.stats.cache_path))
    return dispatcher


def environment_for(dispatcher: Any) -> dict[str, str]:
    """The variables with which another process keeps this kernel where this one looks for it."""
    folder = Path(dispatcher.stats.cache_path)
    return {} if folder.name == "__pycache__" else {"NUMBA_CACHE_DIR": str(folder.parent)}


@cache
def _temporary_folder() -> TemporaryDirectory[str]:
    """Private, since loading a kernel runs its code. It is removed when the process ends."""
    return TemporaryDirectory(prefix="sensorfuse-kernels-")


def _copy_if_newer(index: Path, folder: Path) -> None:
    """A kernel's code and then its index, each at a stroke: another process may be reading the folder."""
    if (own := folder / index.name).exists() and own.stat().st_mtime >= index.stat().st_mtime:
        return
    for file in (*index.parent.glob(f"{index.stem}.*.nbc"), index):
        shutil.copyfile(file, folder / f"{file.name}.{os.getpid()}").replace(folder / file.name)
