"""Applying what has changed in the config file's session tables to the sessions that exist."""

import logging
import re
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any

import orjson

from sensorfuse import SensorfuseError
from sensorfuse.changes import patching
from sensorfuse.spec import ID_PATTERN
from sensorfuse_app.inputs.config import Config
from sensorfuse_app.sessions.commits import UNASKED
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.state import SessionState
from sensorfuse_app.stores.base import Head, StoreError

log = logging.getLogger(__name__)

_PAGE = 1000


async def apply_tables(hub: Hub, config: Config) -> None:
    """Only the difference from the table as it was is applied, so changes that were made over the API stay."""
    named = {pattern.text for pattern in config.sessions}
    try:
        async for head in _candidates(hub, config):
            if (table := config.spec(head.life.id)) is None or not (stored := await hub.store.spec(head.life)):
                continue
            first, wanted = orjson.loads(stored), table.to_dict()
            unasked = first.pop("diagnostics", None) == UNASKED
            first.pop("id", None)
            # A pattern does not take over a session that was created over the API with a spec of its own.
            if unasked or head.life.id in named or first in ({}, wanted):
                await _apply(hub, head.life.id, partial(_decide, first, wanted, unasked))
    except StoreError as error:
        log.warning("the config file's tables were not all applied; restart the server", extra={"cause": str(error)})


async def _candidates(hub: Hub, config: Config) -> AsyncIterator[Head]:
    if not any("*" in pattern.text or pattern.names for pattern in config.sessions):
        for pattern in config.sessions:
            if re.fullmatch(ID_PATTERN, pattern.text) and (head := await hub.store.head(pattern.text)):
                yield head
        return
    after = ""
    while heads := await hub.store.heads(after, _PAGE):
        for head in heads:
            yield head
        after = heads[-1].life.id


async def _apply(hub: Hub, session: str, decide: Callable[[SessionState], Logged]) -> None:
    try:
        await hub.change(session, decide)
    except StoreError:
        raise
    except SensorfuseError as error:
        log.warning("a session keeps its spec, against its table", extra={"session": session, "cause": str(error)})


def _decide(first: dict[str, Any], table: dict[str, Any], unasked: bool, state: SessionState) -> Logged:
    """The table goes into the log unless its session is known to have started from just that."""
    before = first if state.table is None else state.table
    return Logged(patching(state.spec, _difference(before, table)), None if unasked and before == table else table)


def _difference(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The merge patch from one to the other."""
    patch: dict[str, Any] = {name: None for name in old if name not in new}
    for name in patch.keys() & {"sensors", "channels"}:  # which may also hold names that the table never had
        patch[name] = dict.fromkeys(old[name]) if isinstance(old[name], dict) else None
    for name, part in new.items():
        if part != old.get(name):
            nested = isinstance(part, dict) and isinstance(old.get(name), dict)
            patch[name] = _difference(old[name], part) if nested else part
    return patch
