"""The route that reads history: its query, and the page that answers it."""

import math
import time
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import Response
from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import PydanticCustomError

from sensorfuse import BatchError, Spec
from sensorfuse.times import parse_times
from sensorfuse_app.api.responses import json_response
from sensorfuse_app.problems import Problem
from sensorfuse_app.sessions.history import forms
from sensorfuse_app.sessions.history.buckets import Calendar, Even, Unit
from sensorfuse_app.sessions.history.table import RECEIVED, TIME
from sensorfuse_app.sessions.history.view import Page, View, read
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.stores.base import Head

TIME_FORMS = "Unix seconds or ISO 8601; a step in an untimed session."
_MOST_ROWS = 100_000
_FINEST, _COARSEST = 1e-6, 1e10  # seconds a bucket, as for a spec's `period`


def _one_complaint(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(given)
    except ValidationError:
        raise PydanticCustomError("every", "must be seconds from 0.000001 to 1e10, or day, week or month") from None


Every = Annotated[Annotated[float, Field(ge=_FINEST, le=_COARSEST)] | Unit | None, WrapValidator(_one_complaint)]


class Question(BaseModel):
    start: str | None = Field(None, description=f"The first time, included. {TIME_FORMS}")
    end: str | None = Field(None, description=f"The last time, excluded. {TIME_FORMS}")
    after: str | None = Field(None, description="Like `start`, but excluded. `next` uses it.")
    last: int | None = Field(None, ge=1, le=_MOST_ROWS, description="The newest rows, in place of a range.")
    every: Every = Field(None, description="One row for each bucket of so many seconds, or each day, week or month.")
    limit: int = Field(10_000, ge=1, le=_MOST_ROWS, description="Rows on a page.")
    readings: bool = Field(False, description="Add each row's readings, stated stds, covariates and controls.")
    format: Literal["json", "csv"] | None = Field(None, description="Overrides Accept.")


async def answer(hub: Hub, head: Head, question: Question, accept: str) -> Response:
    if question.last and (question.start, question.end, question.after, question.every) != (None,) * 4:
        raise Problem(
            422, "bad_request", "last: cannot be combined with start, end, after or every; leave one side out"
        )
    if question.every and question.readings:
        raise Problem(422, "bad_request", "readings: belong to single rows, not to buckets; leave out `every`")
    seq, page = await read(hub.history, head, hub.settings.max_cells, partial(_look_up, question))
    following = None
    if page.following is not None:
        place = {"start": repr(page.following)} if question.every else {"after": repr(page.rows.line(TIME)[-1].item())}
        query = place | question.model_dump(include={"end", "every", "limit", "format"})
        query["readings"] = "true" if question.readings else ""
        following = f"/v1/sessions/{head.life.id}/estimates?" + urlencode({k: v for k, v in query.items() if v})
    headers = {"Link": f'<{following}>; rel="next"'} if following else None
    if question.format == "csv" or (question.format is None and "text/csv" in accept):
        return Response(await hub.compute.run(partial(forms.to_csv, page.rows)), 200, headers, "text/csv")
    place_in_log = {"epoch": head.life.epoch, "seq": seq}
    return await hub.compute.run(
        lambda: json_response({**place_in_log, **forms.to_dict(page.rows), "next": following}, 200, headers)
    )


async def _look_up(question: Question, view: View) -> tuple[int, Page]:
    if question.last:
        return view.seq, await view.last(question.last, readings=question.readings)
    after = math.nextafter(parse_time("after", question.after, view.spec, -math.inf), math.inf)
    start = max(parse_time("start", question.start, view.spec, -math.inf), after)
    end = parse_time("end", question.end, view.spec, math.inf)
    if isinstance(question.every, str):
        page = await view.buckets(start, end, Calendar(question.every, ZoneInfo(view.spec.timezone)), question.limit)
        if RECEIVED in page.rows.paths:
            raise Problem(422, "bad_request", "every: this session has steps and no dates; give a number of steps")
        return view.seq, page
    if question.every:
        return view.seq, await view.buckets(start, end, Even(question.every), question.limit)
    return view.seq, await view.between(start, end, question.limit, readings=question.readings)


def parse_time(name: str, text: str | None, spec: Spec, absent: float) -> float:
    if text is None:
        return absent
    try:
        return float(parse_times(text, spec.timezone, time.time())[0])
    except BatchError as error:
        detail = str(error).replace("time[0]", name, 1) + (", with a + written as %2B" if " " in text else "")
        raise Problem(422, "bad_request", detail) from None
