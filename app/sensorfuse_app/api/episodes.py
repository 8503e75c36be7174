"""The route that lists a session's episodes."""

import math
from functools import partial
from typing import Literal
from urllib.parse import urlencode

from fastapi import Response
from pydantic import BaseModel, Field

from sensorfuse.health.episodes import Episode, Kind
from sensorfuse.spec import LONGEST_NAME
from sensorfuse_app import tables
from sensorfuse_app.api.estimates import TIME_FORMS, parse_time
from sensorfuse_app.api.responses import json_response
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions.history.selection import Selection
from sensorfuse_app.sessions.history.view import View, read
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.stores.base import Head

_MOST = 10_000


class Question(BaseModel):
    start: str | None = Field(None, description=f"Only those that last beyond this. {TIME_FORMS}")
    end: str | None = Field(None, description=f"Only those that begin before this. {TIME_FORMS}")
    kind: Kind | None = None
    sensor: str | None = Field(None, max_length=LONGEST_NAME)
    limit: int = Field(1000, ge=1, le=_MOST, description="Episodes on a page.")
    last: int | None = Field(None, ge=1, le=_MOST, description="Only the newest so many, on one page.")
    cursor: str | None = Field(None, max_length=60, description="Where a page begins. `next` uses it.")
    format: Literal["json", "csv"] | None = Field(None, description="Overrides Accept.")


async def answer(hub: Hub, head: Head, question: Question, accept: str) -> Response:
    begun_from, skip = _place(question.cursor)
    seq, found = await read(hub.history, head, hub.settings.max_cells, partial(_look_up, question, begun_from, skip))
    page, following = found if question.last else found[skip : skip + question.limit], None
    if not question.last and len(found) > skip + question.limit:
        start = page[-1]["start"]  # which several may share
        cursor = f"{start!r},{sum(one['start'] == start for one in found[: skip + question.limit])}"
        query = question.model_dump(exclude_none=True) | {"cursor": cursor}
        following = f"/v1/sessions/{head.life.id}/episodes?{urlencode(query)}"
    headers = {"Link": f'<{following}>; rel="next"'} if following else None
    if question.format == "csv" or (question.format is None and "text/csv" in accept):
        return Response(tables.episode_lines(page), 200, headers, "text/csv")
    return json_response({"epoch": head.life.epoch, "seq": seq, "episodes": page, "next": following}, 200, headers)


async def _look_up(question: Question, begun_from: float, skip: int, view: View) -> tuple[int, list[Episode]]:
    start = parse_time("start", question.start, view.spec, -math.inf)
    end = parse_time("end", question.end, view.spec, math.inf)
    selection, episodes = Selection(start, end, question.kind, question.sensor, begun_from), await view.episodes()
    count = question.last or skip + question.limit + 1
    return view.seq, await episodes.select(selection, count, last=bool(question.last))


def _place(cursor: str | None) -> tuple[float, int]:
    """A start, and how many episodes with just that start have been given."""
    start, _, skip = (cursor or "-inf,0").partition(",")
    try:
        return float(start), max(0, int(skip))
    except ValueError:
        raise Problem(
            422, "bad_request", "cursor: is not one of this server's; follow `next`, or leave it out"
        ) from None
