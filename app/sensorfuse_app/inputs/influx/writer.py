"""One write request: every sound line is stored, and the answer names the rest.

Senders drop a batch after a 4xx and repeat it after a 5xx. So a 4xx comes only once all that can be used is stored, and
whatever is the server's fault is a 5xx. For the same reason, what a sender has buffered is backfilled unasked.
"""

import asyncio
import hashlib
import time
from bisect import bisect_right
from functools import partial
from itertools import islice
from typing import NamedTuple

from sensorfuse import Spec
from sensorfuse.batch import Batch
from sensorfuse_app.api.body import BRIEF_BYTES
from sensorfuse_app.inputs.delivery import (
    BRIEF_READINGS,
    SESSIONS_AT_ONCE,
    Delivery,
    Reading,
    converted,
    spans,
    to_batch,
)
from sensorfuse_app.inputs.influx.layout import AUTO, MOST_NAMED, PRECISIONS, Points
from sensorfuse_app.inputs.influx.protocol import BadLine
from sensorfuse_app.inputs.laggards import Laggards
from sensorfuse_app.problems import Problem, as_problem
from sensorfuse_app.sessions import limits, turns
from sensorfuse_app.sessions.submission import Receipt, Unparsed

_RETRY_SECONDS = 300.0  # after this, the same body counts as new
_MOST_UNANSWERED = 10_000
_PIECE_CELLS = 2**17  # fusing and storing take some 200 bytes of memory a cell
_MOST_SENDERS = 10_000  # of one request that are checked for collisions, which happens on the event loop


class PartialWrite(Problem):
    def __init__(self, summary: str, lines: list[BadLine], refusals: list[BadLine]) -> None:
        """A session's refusal is given with the first line that it has."""
        named = [f"line {line}: {reason}" for line, reason in lines] + [reason for _, reason in refusals]
        super().__init__(400, "bad_batch", "\n".join([summary, *named[:MOST_NAMED]]))
        self.lines = (lines + refusals)[:MOST_NAMED]


class _Request(NamedTuple):
    key: str | None
    digest: str
    backfill: bool
    later_parts: int = 0


class Writer:
    def __init__(self, delivery: Delivery) -> None:
        self._delivery = delivery
        # When each request came that is under way or has failed. In a repeat, points without a time get that one again.
        self._unanswered: dict[str, float] = {}
        self._laggards = Laggards()

    async def write(self, body: bytes, precision: str, key: str | None, *, accept_partial: bool = True) -> None:
        """Raises a `Problem` unless every reading was used. Without `accept_partial`, a bad line stops them all."""
        hub, echoes = self._delivery.hub, self._delivery.echoes
        if precision not in ("", AUTO, *PRECISIONS):
            raise Problem(
                400, "bad_request", f"precision: {precision!r:.20} is unknown; use ns, us, ms, s, m, h or auto"
            )
        lines = body.count(b"\n") + (not body.endswith(b"\n"))
        limits.require(hub.settings, "max_rows", lines, "body: {} lines", "send smaller batches", 413)
        brief = len(body) <= BRIEF_BYTES
        digest = await hub.compute.run(partial(_digest, precision.encode(), body), brief=brief)
        rules, arrival = self._delivery.config.influx.rules, self._arrival(digest)
        points = await hub.compute.run(partial(Points, body, rules, precision, arrival, echoes), brief=brief)
        stopped = bool(points.bad) and not accept_partial
        refusals = [] if stopped else await self._store(points, key, digest)
        self._unanswered.pop(digest, None)
        self._report(points, refusals, stopped)

    def _arrival(self, digest: str) -> float:
        now = time.time()
        first = self._unanswered.pop(digest, now)
        if len(self._unanswered) >= _MOST_UNANSWERED:
            del self._unanswered[next(iter(self._unanswered))]
        self._unanswered[digest] = first if now - first < _RETRY_SECONDS else now
        return self._unanswered[digest]

    async def _store(self, points: Points, key: str | None, digest: str) -> list[BadLine]:
        """What was not used, and why; or a `Problem` if the sender should try again."""
        sessions, refusals, failure = list(points.sessions), [], None
        for start in range(0, len(sessions), SESSIONS_AT_ONCE):
            group = sessions[start : start + SESSIONS_AT_ONCE]
            work = (self._take(session, points.sessions[session], key, digest) for session in group)
            for session, outcome in zip(group, await asyncio.gather(*work, return_exceptions=True), strict=True):
                if isinstance(outcome, BaseException):
                    failure = outcome
                else:
                    line = points.first_lines[session]
                    refusals += [BadLine(line, f"session {session!r}, from line {line}: {why}") for why in outcome]
            if isinstance(failure, Problem) and failure.code == "store_unavailable":
                break  # any other failure is one session's alone
        if failure:
            raise failure
        return refusals

    async def _take(self, session: str, readings: list[Reading], key: str | None, digest: str) -> list[str]:
        run = partial(self._delivery.hub.compute.run, brief=len(readings) <= BRIEF_READINGS)
        problems: list[Problem] = []
        if any(reading.unit for reading in readings):
            try:
                spec = await self._delivery.spec(session)
            except Exception as error:
                raise as_problem(error) from None
            readings, problems = await run(partial(_converted, readings, spec))
        if problems:
            self._delivery.refused(session, len(problems), problems[0])
        notes = [problem.detail for problem in problems[:1]]
        if readings:
            backfill = self._laggards.deserve_backfill(session, await run(partial(spans, readings)), time.time())
            request, pieces = _Request(key, digest, backfill), await run(partial(_pieces, readings))
            if len(pieces) > 1:
                return notes + await self._deliver_parts(session, pieces, request)
            notes += await self._deliver(session, readings, request)
        return notes

    async def _deliver(self, session: str, readings: list[Reading], request: _Request) -> list[str]:
        """Store as many as the session takes, and say why not the rest."""
        try:
            receipt = await self._submit(session, readings, request)
        except Exception as error:
            if (problem := as_problem(error)).status >= 500:
                raise problem from None
        else:
            return self._delivery.account(len(readings), receipt)
        parts = []
        if problem.status == 413:
            parts = await self._delivery.hub.compute.run(partial(_halves, readings))
        elif problem.status == 422 and problem.code != "key_reused":
            parts = [await self._of_known_sensors(session, readings)]
        parts = [part for part in parts if 0 < len(part) < len(readings)]
        notes = []
        if refused := len(readings) - sum(map(len, parts)):
            self._delivery.refused(session, refused, problem)
            notes.append(problem.detail)
        return list(dict.fromkeys(notes + await self._deliver_parts(session, parts, request)))

    async def _deliver_parts(self, session: str, parts: list[list[Reading]], request: _Request) -> list[str]:
        notes = []
        for number, part in enumerate(parts):
            later = request.later_parts + len(parts) - 1 - number
            key = request.key and _digest(request.key.encode(), b"%d" % number)
            notes += await self._deliver(session, part, request._replace(key=key, later_parts=later))
        return list(dict.fromkeys(notes))

    async def _of_known_sensors(self, session: str, readings: list[Reading]) -> list[Reading]:
        """A newcomer that the session refuses must not cost the others their readings."""
        if columns := await self._delivery.hub.last_readings(session):
            known = [reading for reading in readings if reading.place[1:] in columns]
        else:
            spec = self._delivery.config.spec(session)
            known = [reading for reading in readings if spec and reading.place.sensor in spec.sensors]
        covariates = [reading for reading in readings if reading.place.is_covariate]
        return known + covariates if len(known) + len(covariates) < len(readings) else known  # else they are at fault

    async def _submit(self, session: str, readings: list[Reading], request: _Request) -> Receipt:
        hub, brief = self._delivery.hub, len(readings) <= BRIEF_READINGS
        batch = await hub.compute.run(partial(to_batch, readings, hub.settings), brief=brief)
        if request.key is None:
            return await self._submit_unkeyed(session, batch, brief, request)
        # The digest is the request's, since the batch may hold this attempt's time of arrival.
        given = Unparsed(lambda _: batch, True, request.digest, request.backfill, averaged=True)
        return await hub.submit(session, given, spec=self._delivery.config.spec(session), key=request.key)

    async def _submit_unkeyed(self, session: str, batch: Batch, brief: bool, request: _Request) -> Receipt:
        """The readings are their own key, so that a retry is answered as the first attempt was, and not as late."""
        hub = self._delivery.hub
        digest = await hub.compute.run(lambda: _digest(batch.to_bytes()), brief=brief)
        submit = partial(hub.submit, session, Unparsed(lambda _: batch, True, digest, request.backfill, averaged=True))
        receipt = await submit(spec=self._delivery.config.spec(session), key=f"influx-{digest}")
        if receipt.replayed:
            if {"future", "limit"} & set(self._delivery.skipped(receipt)):
                return await submit()  # their time may have come, or a place be free
            if (head := await hub.store.head(session)) and head.seq > receipt.entry.seq + request.later_parts:
                await submit()  # a value may have been replaced since, and the last write wins
        return receipt

    def _report(self, points: Points, refusals: list[BadLine], stopped: bool) -> None:
        delivery, bad = self._delivery, points.outcomes["bad"]
        for outcome, count in points.outcomes.items():
            delivery.ledger.messages(outcome, count)
        for sender, count in points.echoed.items():
            delivery.echoed(sender, count)
        for measurement in points.unmatched:
            cause = "its measurement and tags fit none of [[influx.rules]]; add a rule, unless that is meant"
            delivery.ledger.mention("points are ignored", measurement, cause)
        if points.bad:
            delivery.ledger.warn("lines were refused", "line protocol", "line {}: {}".format(*points.bad[0]))
        if stopped:
            delivery.ledger.readings("refused", sum(map(len, points.sessions.values())))
            raise PartialWrite("nothing was stored, since accept_partial is false", points.bad, [])
        for (place, sender), times in islice(points.senders.items(), _MOST_SENDERS):
            delivery.heard(place, sender, min(times), max(times))
        for place, sender in islice(points.twins, _MOST_SENDERS):
            delivery.heard_twice(place, sender)
        if total := bad + len(refusals):
            summary = f"partial write: all was stored but for {total} problem{'s' * (total > 1)}"
            raise PartialWrite(summary, points.bad, refusals)


def _converted(readings: list[Reading], spec: Spec) -> tuple[list[Reading], list[Problem]]:
    outcomes = [converted(reading, spec) for reading in readings]
    return [it for it in outcomes if isinstance(it, Reading)], [it for it in outcomes if isinstance(it, Problem)]


def _pieces(readings: list[Reading]) -> list[list[Reading]]:
    """Where many series take turns, a table of them all would be far larger than the request. The earliest first."""
    times, columns = sorted({one.time for one in readings}), len({one.place for one in readings})
    if (rows := turns.round_rows(len(times), columns, len(readings))) < turns.LONG_ROUND:
        return [readings]
    starts = times[:: rows * max(1, _PIECE_CELLS // (rows * columns))]
    pieces: list[list[Reading]] = [[] for _ in starts]
    for one in readings:
        pieces[bisect_right(starts, one.time) - 1].append(one)
    return pieces


def _halves(readings: list[Reading]) -> list[list[Reading]]:
    """The earlier times first, so that neither half makes the other late."""
    times = sorted({reading.time for reading in readings})
    middle = times[len(times) // 2]
    return [[one for one in readings if one.time < middle], [one for one in readings if one.time >= middle]]


def _digest(*parts: bytes) -> str:
    return hashlib.blake2b(b"\0".join(parts), digest_size=16).hexdigest()
