"""Refusals and failures as RFC 9457 problems."""

import logging
from http import HTTPStatus
from typing import Any

from sensorfuse.errors import (
    BatchError,
    ChangeError,
    NewerFormatError,
    NoSensorError,
    SensorfuseError,
    SnapshotError,
    SpecError,
)
from sensorfuse.stopping import StoppedError
from sensorfuse_app.stores.base import StoreError

log = logging.getLogger(__name__)


class Problem(SensorfuseError):
    """`code` is for programs and stays the same between releases; `detail` names the cause and the fix."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status, self.code = status, code
        # It may quote the caller's text, whose lone surrogates no JSON encoder takes.
        self.detail = detail[:2000].encode(errors="replace").decode()

    def to_dict(self) -> dict[str, Any]:
        title = HTTPStatus(self.status).phrase
        return {"type": "about:blank", "title": title, "status": self.status, "code": self.code, "detail": self.detail}


def no_session(session_id: str) -> Problem:
    return Problem(404, "no_session", f"id: there is no session {session_id!r:.140}; POST /v1/sessions creates one")


def as_problem(error: Exception) -> Problem:
    """What to tell the caller. An error that nothing expected is logged, and its text stays on the server."""
    match error:
        case Problem():
            return error
        case BatchError():
            return Problem(422, "bad_batch", str(error))
        case ChangeError():
            return Problem(409, "cannot_change", str(error))
        case NoSensorError():
            return Problem(404, "no_sensor", str(error))
        case SpecError():
            return Problem(422, "bad_spec", str(error))
        case StoreError():
            return Problem(503, "store_unavailable", f"{error}; try again shortly, with the same idempotency key")
        case NewerFormatError():
            return Problem(503, "newer_format", str(error))
        case SnapshotError():
            return Problem(500, "damaged", str(error))
        case StoppedError():
            return Problem(409, "deleted", "id: the session was deleted during this call; create it again")
        case SensorfuseError():
            return Problem(422, "bad_request", str(error))
    log.error("unexpected error", exc_info=error)
    return Problem(500, "internal", "the server failed unexpectedly; its log has the cause")
