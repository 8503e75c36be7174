"""The report on a stored session."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from sensorfuse import Spec
from sensorfuse_app.report.findings import Report
from sensorfuse_app.report.tally import Tally
from sensorfuse_app.sessions.history.selection import Selection
from sensorfuse_app.sessions.history.table import TIME
from sensorfuse_app.sessions.history.view import View, read
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.silence import is_live
from sensorfuse_app.wording import Wording

Span = Callable[[Spec, bool], tuple[float, float]]  # of a session's spec, and of whether it is timed
_PAGE_ROWS = 50_000


async def report_on(hub: Hub, session_id: str, span: Span) -> Report:
    session, head = await hub.describe(session_id), await hub.head(session_id)
    return await read(hub.history, head, hub.settings.max_cells, partial(_report, hub, session, span))


async def _report(hub: Hub, session: dict[str, Any], span: Span, view: View) -> Report:
    """The span is cut to the session's rows; but a live session's runs up to now, so that a silence counts."""
    timed, newest = session["timed"] is not False, session["latest"]["time"] if session["latest"] else 0.0
    start, end = span(view.spec, timed)
    oldest = (await view.between(-math.inf, math.inf, 1, readings=False)).rows.line(TIME)
    live = timed and is_live(view.spec, newest, session["last_reading"] or math.inf)
    first = max(start, oldest[0] if len(oldest) else newest)
    tally = Tally(view.spec, float(first), float(max(first, min(end, max(newest, time.time()) if live else newest))))
    following: float | None = start
    while following is not None:
        rows, following = await view.between(following, end, _PAGE_ROWS, readings=True)
        await hub.compute.run(partial(tally.add, rows.line(TIME), rows.lines()))
    episodes = await (await view.episodes()).select(Selection(start, end))
    wording = Wording.of(view.spec, timed, [*tally.estimates, *view.spec.channels])
    return await hub.compute.run(partial(Report, session["id"], tally, episodes, session["learned"], wording, newest))
