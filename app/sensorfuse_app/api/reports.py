"""The routes of the reports: on one session, and on all."""

import math
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from sensorfuse import SnapshotError, Spec
from sensorfuse_app.api import schemas
from sensorfuse_app.api.estimates import TIME_FORMS, parse_time
from sensorfuse_app.api.responses import json_response
from sensorfuse_app.api.routes import Id, TheHub
from sensorfuse_app.problems import Problem
from sensorfuse_app.report.page import MOST_DETAILED, POLICY, Overview, fleet_page, session_page
from sensorfuse_app.report.stored import report_on

router = APIRouter(tags=["reports"])


class Question(BaseModel):
    start: str | None = Field(None, description=f"The first time, included. {TIME_FORMS}")
    end: str | None = Field(None, description=f"The last time, excluded. {TIME_FORMS}")
    format: Literal["html", "json"] = "html"

    def span(self, spec: Spec, timed: bool) -> tuple[float, float]:
        start, end = parse_time("start", self.start, spec, -math.inf), parse_time("end", self.end, spec, math.inf)
        if start >= end:
            raise Problem(422, "bad_request", "end: must lie after start; swap them, or leave one out")
        return start, end


class FleetQuestion(Question):
    search: str = Field("", max_length=128, description="Only ids that hold this, in any letter case.")
    after: str = Field("", max_length=128, description="Only ids that sort after this.")
    limit: int = Field(1000, ge=1, le=10_000, description="Sessions on a page.")

    def span(self, spec: Spec, timed: bool) -> tuple[float, float]:
        """Dates say nothing of a session that counts steps, so that is taken whole."""
        return super().span(spec, timed) if timed else (-math.inf, math.inf)


@router.get("/v1/sessions/{id}/report", openapi_extra=schemas.REPORT)
async def get_report(session_id: Id, hub: TheHub, question: Annotated[Question, Query()]) -> Response:
    """One printable page on a span of time: what needs attention, a plot, completeness, episodes and alarms."""
    report = await report_on(hub, session_id, question.span)
    if question.format == "json":
        return json_response(report.to_dict())
    return _html(await hub.compute.run(partial(session_page, report)))


@router.get("/v1/report", openapi_extra=schemas.FLEET_REPORT)
async def get_fleet_report(hub: TheHub, question: Annotated[FleetQuestion, Query()]) -> Response:
    """The same for all sessions: a line for each, and the whole report of those that need attention."""
    question.span(Spec(), True)
    heads, following = await hub.store.heads(question.after, question.limit + 1, search=question.search), None
    if len(heads) > question.limit:
        query = question.model_dump(exclude_defaults=True) | {"after": heads[question.limit - 1].life.id}
        following = f"/v1/report?{urlencode(query)}"
    as_json, detailed, found = question.format == "json", 0, list[Any]()
    for name in (head.life.id for head in heads[: question.limit]):
        try:
            report = await report_on(hub, name, question.span)
        except SnapshotError as error:  # one broken session must not hide the others
            found.append({"id": name, "error": str(error)} if as_json else Overview.unreadable(name, str(error)))
        except Problem as error:
            if error.code != "no_session":  # or it was deleted meanwhile
                raise
        else:
            wanted = bool(report.attention) and (detailed := detailed + 1) <= MOST_DETAILED
            found.append(
                await hub.compute.run(report.to_dict if as_json else partial(Overview.of, report, detailed=wanted))
            )
    if as_json:
        return json_response({"sessions": found, "next": following})
    return _html(await hub.compute.run(partial(fleet_page, found, following)))


def _html(page: bytes) -> Response:
    return Response(page, 200, {"Content-Security-Policy": POLICY}, "text/html")
