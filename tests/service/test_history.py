"""History against a plain replay of every answer, with leaves so small that a few rows cross every boundary."""

import asyncio
import csv
import io
import math
from contextlib import asynccontextmanager, nullcontext

import numpy as np
import orjson
import pytest

from sensorfuse import Fuser, Spec
from sensorfuse.batch import parse_batch
from sensorfuse.changes import Change
from sensorfuse.result import flat_columns
from sensorfuse_app.api.estimates import Question, answer
from sensorfuse_app.sessions import commits, frames
from sensorfuse_app.sessions.entries import Logged
from sensorfuse_app.sessions.history import catalog, episodes, fold, keeper, view
from sensorfuse_app.sessions.hub import Hub
from sensorfuse_app.sessions.submission import Unparsed
from sensorfuse_app.sessions.upkeep import expire
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from tests.service.support import START, refusal
from tests.stores.nats_servers import Nats

pytestmark = pytest.mark.anyio
GRAVITY = ["ok", "warming_up", "degraded", "no_data", "disagreement"]


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def _tiny(monkeypatch):
    sizes = {
        "LEAF_ROWS": 4,
        "VOLUME_LEAVES": 3,
        "TAIL_ENTRIES": 8,
        "_PARSED_AT_ONCE": 600,
        "_CELLS_AT_ONCE": 150,
        "_PAGE": 13,
        "PAGE_EPISODES": 3,
    }
    for module in (catalog, episodes, fold, keeper, view, commits):
        for name in sizes.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, sizes[name])


@asynccontextmanager
async def running(settings):
    async with open_store(settings) as store:
        session = Session(Hub(store, settings))
        try:
            yield session
        finally:
            await session.hub.history.finish()
            session.hub.compute.close()


class Session:
    def __init__(self, own_hub):
        self.hub, self.rows, self.readings = own_hub, {}, {}

    async def send(self, readings, time, backfill=False, spec=None):
        batch = parse_batch(readings, time)
        receipt = await self.hub.submit("s", Unparsed(lambda _: batch, True, None, backfill), spec=spec)
        frame = orjson.loads(receipt.entry.frame)
        for row, moment in enumerate(frame["time"]):
            self.rows[moment] = {path: values[row] for path, values in frames.columns(frame)}
        for name, values in readings.items():
            taken = [(moment, value) for moment, value in zip(time, values, strict=True) if moment in frame["time"]]
            self.readings |= {(name, moment): value for moment, value in taken}

    async def get(self, **question):
        return orjson.loads((await answer(self.hub, await self.hub.head("s"), Question(**question), "")).body)

    async def check(self, random):
        times = sorted(self.rows)
        start, end = sorted(random.uniform(times[0] - 3, times[-1] + 3, 2).tolist())
        inside, count = [moment for moment in times if start <= moment < end], int(random.integers(1, 60))
        self._check_rows(await self.get(readings=True), times)
        self._check_rows(await self.get(last=count, readings=True), times[-count:])
        self._check_rows(
            page := await self.get(start=str(start), end=str(end), limit=count, readings=True), inside[:count]
        )
        assert bool(page["next"]) == (len(inside) > count)
        every = float(random.choice([0.5, 7, 33.3, 1e4]))
        self._check_buckets(await self.get(every=every), times, every, 10_000)
        self._check_buckets(await self.get(every=every, start=str(start), end=str(end), limit=3), inside, every, 3)

    def _check_rows(self, page, times):
        assert page["time"] == times
        found = dict(frames.leaves({name: page[name] for name in ("estimate", "std", "weights", "status")}))
        for path in found.keys() | {path for moment in times for path in self.rows[moment]} - {("time",)}:
            assert found[path] == [self.rows[moment].get(path, 0) for moment in times], path
        for name in {name for name, moment in self.readings if moment in times}:
            assert page["readings"][name]["value"] == [self.readings.get((name, moment)) for moment in times]

    def _check_buckets(self, page, times, every, limit):
        buckets = {}
        for moment in times:
            buckets.setdefault(math.floor(moment / every) * every, []).append(self.rows[moment])
        assert (page["time"], bool(page["next"])) == (list(buckets)[:limit], len(buckets) > limit)
        for place, rows in enumerate(list(buckets.values())[:limit]):
            estimates = [row["estimate", "value"] for row in rows]
            found = [page[name]["value"][place] for name in ("estimate", "min", "max")]
            assert found == pytest.approx([np.mean(estimates), min(estimates), max(estimates)], rel=1e-12)
            assert page["count"][place] == len(rows)
            assert page["status"][place] == max((row["status",] for row in rows), key=GRAVITY.index)
            for name, weights in page["weights"].items():
                shares = [row.get(("weights", name, "value"), 0) for row in rows]
                assert weights["value"][place] == pytest.approx(np.mean(shares))


@pytest.fixture
def settings(request, tmp_path):
    with Nats(tmp_path) if request.param == "nats" else nullcontext() as nats:
        yield Settings(data=tmp_path, store=nats and nats.url)


@pytest.mark.usefixtures("_tiny")
@pytest.mark.parametrize(("settings", "seed"), [("sqlite", 0), ("sqlite", 1), ("nats", 2)], indirect=["settings"])
async def test_every_question_gets_what_was_answered_last(settings, seed):
    random, newest = np.random.default_rng(seed), START
    async with running(settings) as session:
        await session.send({"a": [20.0]}, [newest], spec=Spec(lateness=10))
        for step in range(120):
            count, back = int(random.choice([1, 1, 3, 25])), int(random.choice([0, 0, 8, 60]))
            time = (newest + 1 - back + np.arange(count)).tolist()
            names = random.choice(list("abc"[: 2 + (30 < step <= 70)]), 2, replace=False).tolist()
            await session.send({name: random.normal(20, 1, count).tolist() for name in names}, time, step % 3 == 0)
            newest = max(newest, time[-1])
            if step == 70:
                await session.hub.change("s", lambda _: Logged(Change("remove", "c")))
            if step % 15 == 0:
                await session.check(random)
        await session.hub.history.finish()
        await session.check(random)

        # A leaf is lost, so that all is shelved again, from a log that has been thinned where the store can.
        head = await session.hub.head("s")
        shelved = catalog.Shelved(session.hub.store, head.life)
        (volume,) = await shelved.volumes((await shelved.catalog()).listing.handle[:1])
        await session.hub.store.unshelve(head.life, volume.handles[:1])
        await session.check(random)

        (middle,) = await session.hub.store.read(head.life, 60, 1)
        await expire(session.hub, head, middle.received)
        kept = await session.hub.store.read(head.life, 0, 1000)
        session.rows = {moment: row for moment, row in session.rows.items() if moment >= fold.first_time(kept)}
        await session.send({"a": [20.0] * 9}, (newest + np.arange(9)).tolist())
        await session.check(random)


@pytest.mark.usefixtures("_tiny")
async def test_revisions_that_were_replaced_leave_the_log_once_the_window_has_passed(tmp_path):
    async with running(Settings(data=tmp_path)) as session:
        for second in range(START, START + 60):
            await session.send({"a": [second % 3]}, [second], spec=Spec(lateness=10))
            await session.send({"b": [second % 5]}, [second - 6])
        await session.hub.history.finish()
        log = await session.hub.store.read((await session.hub.head("s")).life, 0, 1000)
        lengths = [len(orjson.loads(entry.frame)["time"]) for entry in log]
        assert (set(lengths[12:80]), set(lengths[-20:])) == ({1}, {1, 7})
        await session.check(np.random.default_rng(0))

        # Shelved again, from pages of the log that end amid rows whose revisions are on the next.
        stale = await session.hub.head("s")
        await session.hub.history.start_over(stale.life, await catalog.Shelved(session.hub.store, stale.life).catalog())
        page = await answer(session.hub, stale._replace(seq=16), Question(), "")
        assert orjson.loads(page.body)["time"] == sorted(session.rows)
        await session.check(np.random.default_rng(0))


async def test_the_end_and_the_buckets_of_a_long_batch_read_few_of_its_rows(tmp_path, monkeypatch):
    async with running(Settings(data=tmp_path)) as session:
        await session.hub.submit("s", parse_batch({"a": np.random.default_rng(0).normal(size=200_000)}))
        store, sizes = session.hub.store, []
        fetch = store.fetch

        async def counting(life, handles):
            sizes.extend(map(len, found := await fetch(life, handles)))
            return found

        monkeypatch.setattr(store, "fetch", counting)
        monkeypatch.setattr(store, "read", None)
        assert (await session.get(last=1, readings=True))["time"] == [199_999]
        assert sum(sizes) < 50_000
        assert (await session.get(every=20_000))["count"] == [20_000] * 10
        assert sum(sizes) < 500_000  # the rows take 13 MB


@pytest.mark.usefixtures("_tiny")
async def test_rivals_that_shelve_at_once_leave_one_history(tmp_path):
    async with running(Settings(data=tmp_path)) as session:
        for second in range(START, START + 7):
            await session.send({"a": [second % 3] * 5}, (second + np.arange(5) / 8).tolist())
        life, rivals = (await session.hub.head("s")).life, [Hub(session.hub.store, Settings()) for _ in range(3)]
        await asyncio.gather(*(rival.history.catch_up(life, 5 + place) for place, rival in enumerate(rivals)))
        for rival in rivals:
            rival.compute.close()
        await session.check(np.random.default_rng(0))


def test_buckets_of_an_angle_keep_to_the_short_way_round(server, name):
    server.http.post("/v1/sessions", json={"id": name, "channels": {"value": {"wrap": 360}}})
    rows = np.array(server.post(name, {"a": (np.linspace(-10, 10, 200) % 360).tolist()})["estimate"]["value"])
    page, signed = server.get(f"/v1/sessions/{name}/estimates", every=200), (rows + 180) % 360 - 180
    assert (page["estimate"]["value"][0] + 180) % 360 - 180 == pytest.approx(signed.mean(), abs=0.01)
    assert [page[end]["value"][0] for end in ("min", "max")] == pytest.approx([signed.min() + 360, signed.max()])


def test_buckets_come_in_pages_and_as_csv(server, name):
    path = f"/v1/sessions/{name}/estimates"
    server.post(name, {"a": list(range(10))}, time=list(range(START, START + 100, 10)))
    first = server.get(path, every=25, limit=3)
    assert first["count"] + server.get(first["next"])["count"] == [3, 2, 3, 2]
    header = server.http.get(path, params={"every": 25, "format": "csv"}).text.splitlines()[0]
    assert header == "time,estimate,min,max,std,status,count,weight.a"
    for query in ({"every": 0}, {"every": "nan"}, {"every": 1, "last": 1}, {"every": 1, "readings": True}):
        assert "every" in refusal(server.http.get(path, params=query), 422, "bad_request")


def test_a_csv_header_is_one_line_of_distinct_names(server, name):
    readings = {"a.b": {"c": 1.0}, "a": {"b.c": 2.0}, "two\rlines": {"c": 3.0}}
    server.post(name, readings)
    text = server.http.get(f"/v1/sessions/{name}/estimates", params={"format": "csv"}).text
    header, row = csv.reader(io.StringIO(text, newline=""))
    assert len(set(header)) == len(row)
    assert {r"weight.a\.b.c", r"weight.a.b\.c", "weight.two\rlines.c"} < set(header)
    assert {"time", "received", *flat_columns(Fuser().update(readings))} == set(header)
