"""Each call of the API, free of I/O, so that the sync and the async client share it.

A call is a generator. It yields a request, and is sent the response or the error; or it yields seconds to pause.
"""

import json
import re
import time
import uuid
from collections.abc import Generator, Mapping
from datetime import date
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from sensorfuse_client._errors import ProblemError, UnavailableError
from sensorfuse_client._retry import PASSING_STATUSES, Backoff, document, log, problem, retry_after
from sensorfuse_client._shapes import Every, Page, Preview, Result, Session, Smoothed, Time

T = TypeVar("T")
Outcome = httpx.Response | httpx.RequestError | None
Call = Generator[httpx.Request | float, Outcome, T]

DEFAULT_URL = "http://127.0.0.1:8000"
SESSIONS = "/v1/sessions"
_JSON = {"Content-Type": "application/json"}
_CSV = {"Content-Type": "text/csv"}


class Calls:
    def __init__(self, url: str, token: str | None, timeout: float, retry_for: float) -> None:
        if not re.fullmatch(r"https?://[^/?#@\s]+(/[^?#\s]*)?", url):
            raise ValueError(f"url: must look like {DEFAULT_URL}, with no password or query")
        if token and not re.fullmatch(r"[!-~]+", token):
            raise ValueError("token: holds a space, a line end or a letter outside ASCII; check how it was copied")
        self.url, self.timeout, self._retry_for = url.rstrip("/"), timeout, retry_for
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(
        self, session: str, readings: Mapping[str, Any], key: str | None, backfill: bool, **fields: Any
    ) -> Call[Result]:
        batch = {"readings": readings, **_given(**fields)}
        return self._measure(session, _encode(batch), _JSON, query(backfill=backfill or None), key)

    def send_table(
        self, session: str, table: bytes, options: Mapping[str, str], key: str | None, backfill: bool
    ) -> Call[Result]:
        return self._measure(session, _table(table), _CSV, query(**options, backfill=backfill or None), key)

    def preview_table(
        self, session: str, table: bytes, options: Mapping[str, str], spec: Mapping[str, Any] | None, backfill: bool
    ) -> Call[Preview]:
        tail = query(**options, backfill=backfill or None, spec=None if spec is None else _encode(spec).decode())
        return self._request("POST", f"{session_path(session)}/preview{tail}", _table(table), _CSV)

    def smooth(self, readings: Mapping[str, Any], **fields: Any) -> Call[Smoothed]:
        recording = {"readings": readings, **_given(**fields)}
        return self._request("POST", "/v1/smooth", _encode(recording), _JSON)

    def create(self, spec: Mapping[str, Any]) -> Call[Session]:
        # Left to make up the id, the server would create a second session on a retry.
        named = {**spec, "id": uuid.uuid4().hex} if spec.get("id") is None else spec
        return self._request("POST", SESSIONS, _encode(named), _JSON)

    def get(self, session: str) -> Call[Session]:
        return self._request("GET", session_path(session))

    def change(self, session: str, patch: Mapping[str, Any]) -> Call[Session]:
        return self._request("PATCH", session_path(session), _encode(patch), _JSON)

    def reset_sensor(self, session: str, sensor: str) -> Call[Session]:
        return self._request("POST", f"{_sensor_path(session, sensor)}/reset")

    def remove_sensor(self, session: str, sensor: str) -> Call[None]:
        return self._delete(_sensor_path(session, sensor), "no_sensor")

    def delete(self, session: str) -> Call[None]:
        return self._delete(session_path(session), "no_session")

    def listing(self, path: str) -> Call[dict[str, Any]]:
        return self._request("GET", path)

    def page(self, path: str) -> Call[Page]:
        return self._request("GET", path)

    def report(self, session: str | None, format: str, **parameters: Any) -> Call[Any]:
        path = "/v1/report" if session is None else f"{session_path(session)}/report"
        return self._request("GET", path + query(format=format, **parameters), html=format == "html")

    def _delete(self, path: str, missing: str) -> Call[None]:
        try:
            yield from self._request("DELETE", path)
        except ProblemError as error:
            if error.code != missing:  # which is also what a retry hears after a lost answer
                raise

    def _measure(self, session: str, body: bytes, headers: dict[str, str], tail: str, key: str | None) -> Call[Result]:
        if key is not None and not re.fullmatch(r"[!-~]{1,255}", key):
            raise ValueError("key: must be 1 to 255 ASCII characters, without spaces")
        headers = headers | {"Idempotency-Key": key or uuid.uuid4().hex}
        return self._request("POST", f"{session_path(session)}/measurements{tail}", body, headers)

    def _request(
        self, method: str, path: str, body: bytes = b"", headers: dict[str, str] | None = None, *, html: bool = False
    ) -> Call[Any]:
        request = httpx.Request(
            method,
            self.url + path,
            content=body,
            headers=self.headers | (headers or {}),
            extensions={"timeout": httpx.Timeout(self.timeout).as_dict()},
        )
        backoff, deadline = Backoff(), None
        cause: Exception | None
        while True:
            outcome = yield request
            if not isinstance(outcome, httpx.Response):
                cause, asked = outcome, 0.0
            elif outcome.status_code in PASSING_STATUSES:
                asked = retry_after(outcome.headers.get("Retry-After"))
                cause = problem(outcome.status_code, document(outcome))
            else:
                return outcome.text if html and outcome.is_success else _answer(outcome)
            failure = f"{method} {request.url}: {str(cause) or type(cause).__name__}"
            first = deadline is None
            if deadline is None:
                deadline = time.monotonic() + self._retry_for
            if (left := deadline - time.monotonic()) <= asked:
                message = f"{failure}; gave up within retry_for={self._retry_for:g} s. Check that the server is running"
                raise UnavailableError(message, request.headers.get("Idempotency-Key")) from cause
            if first:
                log.warning("%s; retrying for up to %g s", failure, self._retry_for)
            yield min(backoff.pause(asked), left)


def session_path(session: str) -> str:
    # Checked here, since an id such as "room/estimates" or ".." would reach another route.
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}", session):
        raise ValueError(f"{session!r:.60} is no session id; use up to 128 letters, digits and ._-, as in 'room-1'")
    return f"{SESSIONS}/{session}"


def _sensor_path(session: str, sensor: str) -> str:
    if sensor in ("", ".", ".."):  # a URL would lose it, and name the session itself
        raise ValueError(f"sensor: {sensor!r} cannot be named in a URL; exclude it with `change` instead")
    return f"{session_path(session)}/sensors/{quote(sensor, safe='')}"


def estimates_path(
    session: str, start: Time | None, end: Time | None, last: int | None, readings: bool, every: Every | None
) -> str:
    return f"{session_path(session)}/estimates" + query(
        start=start, end=end, last=last, readings=readings or None, every=every
    )


def query(**parameters: Any) -> str:
    texts = {name: _plain(value) if isinstance(value, date) else value for name, value in _given(**parameters).items()}
    return f"?{httpx.QueryParams(texts)}" if texts else ""


def _table(table: bytes) -> bytes:
    if not isinstance(table, bytes):
        raise TypeError("table: must be the file's bytes, as from Path(name).read_bytes()")
    return table


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _answer(response: httpx.Response) -> dict[str, Any] | None:
    body = document(response)
    if response.status_code == httpx.codes.NO_CONTENT or (response.is_success and body is not None):
        return body
    raise problem(response.status_code, body)


def _encode(content: Any) -> bytes:
    """NaN goes out bare, which the server takes as a missing reading."""
    return json.dumps(content, default=_plain, separators=(",", ":")).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # NumPy's and pandas' arrays and numbers, without importing either
        return value.tolist()
    raise TypeError(f"cannot send a {type(value).__name__}; use numbers, texts, datetimes, lists and arrays")
