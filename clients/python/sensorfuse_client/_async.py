"""The client for asyncio."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing, asynccontextmanager
from typing import Any, Self

import httpx
from websockets.asyncio.client import connect

from sensorfuse_client._calls import DEFAULT_URL, SESSIONS, Call, Calls, Outcome, T, estimates_path, query, session_path
from sensorfuse_client._cursor import SOCKET_ERRORS, Cursor
from sensorfuse_client._shapes import (
    Episode,
    Every,
    Format,
    Kind,
    Notice,
    Page,
    Preview,
    Result,
    Session,
    Smoothed,
    Summary,
    Time,
)


class AsyncClient:
    """`Client` for asyncio, with the same options, methods and guarantees. Tasks may share one client."""

    def __init__(
        self, url: str = DEFAULT_URL, *, token: str | None = None, timeout: float = 60.0, retry_for: float = 30.0
    ) -> None:
        self._calls = Calls(url, token, timeout, retry_for)
        self._http = httpx.AsyncClient()

    async def send(
        self,
        session: str,
        readings: Mapping[str, Any],
        *,
        time: Any = None,
        std: Mapping[str, Any] | None = None,
        covariates: Mapping[str, Any] | None = None,
        control: Mapping[str, Any] | None = None,
        key: str | None = None,
        backfill: bool = False,
    ) -> Result:
        """Fuse a batch, once however often it has to be sent. Columns may be lists or arrays, and times datetimes.

        `std` is what sensors state for their readings. Each of the `covariates` holds until its next value.
        With `backfill`, readings older than the session's `lateness` are fused too, as if they had been punctual.
        """
        call = self._calls.send(
            session, readings, key, backfill, time=time, std=std, covariates=covariates, control=control
        )
        return await self._run(call)

    async def send_table(
        self, session: str, table: bytes, *, key: str | None = None, backfill: bool = False, **options: str
    ) -> Result:
        """Fuse the bytes of a file such as a CSV. The options are the reader's: `columns`, `dates` and so on."""
        return await self._run(self._calls.send_table(session, table, options, key, backfill))

    async def preview_table(
        self,
        session: str,
        table: bytes,
        *,
        spec: Mapping[str, Any] | None = None,
        backfill: bool = False,
        **options: str,
    ) -> Preview:
        """What `send_table` would do with each column. Nothing is stored. `spec` is for a session yet to be created."""
        return await self._run(self._calls.preview_table(session, table, options, spec, backfill))

    async def smooth(
        self,
        readings: Mapping[str, Any],
        *,
        time: Any = None,
        spec: Mapping[str, Any] | None = None,
        std: Mapping[str, Any] | None = None,
        covariates: Mapping[str, Any] | None = None,
        control: Mapping[str, Any] | None = None,
    ) -> Smoothed:
        """Estimate each row of a whole recording from all its readings. The server stores nothing."""
        call = self._calls.smooth(readings, time=time, spec=spec, std=std, covariates=covariates, control=control)
        return await self._run(call)

    async def create(self, spec: Mapping[str, Any]) -> Session:
        """Create a session, or get the one that has this id and spec. Without an `id`, one is made up."""
        return await self._run(self._calls.create(spec))

    async def get(self, session: str) -> Session:
        """The spec, the newest row and what has been learned."""
        return await self._run(self._calls.get(session))

    async def change(self, session: str, patch: Mapping[str, Any]) -> Session:
        """Merge a patch into the spec, in which None takes a setting away. What was learned and applies is kept."""
        return await self._run(self._calls.change(session, patch))

    async def reset_sensor(self, session: str, sensor: str) -> Session:
        """Forget what was learned of a sensor that was replaced or recalibrated."""
        return await self._run(self._calls.reset_sensor(session, sensor))

    async def remove_sensor(self, session: str, sensor: str) -> None:
        """Remove a sensor, if the session has it. Its history stays, and it joins afresh if it sends again."""
        await self._run(self._calls.remove_sensor(session, sensor))

    async def delete(self, session: str) -> None:
        """Delete a session and its history, if it exists."""
        await self._run(self._calls.delete(session))

    async def sessions(self, *, trouble: bool = False, search: str | None = None) -> AsyncIterator[Summary]:
        """Every session by id; or those with an open fault, silence or alarm, or whose id holds a text."""
        async for summary in self._listed(SESSIONS + query(trouble=trouble or None, search=search), "sessions"):
            yield summary

    async def episodes(
        self,
        session: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        kind: Kind | None = None,
        sensor: str | None = None,
        last: int | None = None,
    ) -> AsyncIterator[Episode]:
        """The faults, silences, alarms and changes that overlap a span, by start; or the `last` so many of them."""
        tail = query(start=start, end=end, kind=kind, sensor=sensor, last=last)
        async for episode in self._listed(f"{session_path(session)}/episodes{tail}", "episodes"):
            yield episode

    async def report(
        self, session: str, *, start: Time | None = None, end: Time | None = None, format: Format = "html"
    ) -> Any:
        """The report on a span: one page of HTML as a text, or with `format="json"` its figures."""
        return await self._run(self._calls.report(session, format, start=start, end=end))

    async def fleet_report(
        self,
        *,
        start: Time | None = None,
        end: Time | None = None,
        search: str | None = None,
        after: str | None = None,
        format: Format = "html",
    ) -> Any:
        """The same on all sessions, or those whose id holds a text: up to 1,000 whose ids sort after `after`."""
        return await self._run(self._calls.report(None, format, start=start, end=end, search=search, after=after))

    async def estimates(
        self,
        session: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        last: int | None = None,
        readings: bool = False,
        every: Every | None = None,
    ) -> AsyncIterator[Page]:
        """Stored rows from `start` up to but excluding `end`, a page at a time; or the `last` so many on one page.

        With `every`, a row stands for a bucket of so many seconds, or for a "day", "week" or "month".
        """
        path: str | None = estimates_path(session, start, end, last, readings, every)
        while path:
            page = await self._run(self._calls.page(path))
            path = page["next"]
            yield page

    @asynccontextmanager
    async def subscribe(
        self, session: str, *, after: int | None = None, epoch: str | None = None, readings: bool = False
    ) -> AsyncIterator[AsyncIterator[Result | Notice]]:
        """Every entry after the seq `after`, or from the `with` on, once and in order. It reconnects without limit."""
        cursor = Cursor(self._calls, session, after, epoch, readings)
        await self._run(cursor.pin())
        async with aclosing(_follow(cursor)) as frames:
            yield frames

    async def aclose(self) -> None:
        """Close the HTTP connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.aclose()

    async def _listed(self, path: str | None, field: str) -> AsyncIterator[Any]:
        while path:
            listing = await self._run(self._calls.listing(path))
            for item in listing[field]:
                yield item
            path = listing["next"]

    async def _run(self, call: Call[T]) -> T:
        outcome: Outcome = None
        while True:
            try:
                step = call.send(outcome)
            except StopIteration as finished:
                value: T = finished.value
                return value
            if isinstance(step, httpx.Request):
                try:
                    outcome = await self._http.send(step)
                except httpx.RequestError as error:
                    outcome = error
            else:
                await asyncio.sleep(step)


async def _follow(cursor: Cursor) -> AsyncGenerator[Result | Notice, None]:
    while True:
        try:
            async with connect(cursor.url, **cursor.options) as socket:
                while True:
                    if frame := cursor.take(await socket.recv()):
                        yield frame
        except SOCKET_ERRORS as error:
            await asyncio.sleep(cursor.pause(error))
