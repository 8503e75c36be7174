import asyncio
import gzip

import pytest

from sensorfuse_app.cli import main
from sensorfuse_app.settings import Settings
from sensorfuse_app.stores import open_store
from sensorfuse_app.stores.base import Entry, Life, Snapshot
from tests.servers import Server
from tests.service.support import batches, columns, whole_log
from tests.stores.nats_servers import Nats


@pytest.fixture
def run(capsys):
    def run(*arguments, fails=False):
        assert main([str(argument) for argument in arguments]) == fails
        return capsys.readouterr()[fails]

    return run


def check_continues_alike(original, copy, session, batch):
    assert copy.get(f"/v1/sessions/{session}") == original.get(f"/v1/sessions/{session}")
    assert whole_log(copy, session) == whole_log(original, session)
    assert columns(copy.post(session, **batch)) == columns(original.post(session, **batch))


def test_a_backup_of_a_running_server_is_restored(server, name, tmp_path, run):
    *early, late = batches(400, 100)
    results = [server.post(name, **batch, key=str(index)) for index, batch in enumerate(early)]
    run("backup", tmp_path / "copy.db", "--data", server.data)
    assert "exists already" in run("backup", tmp_path / "copy.db", "--data", server.data, fails=True)
    assert "in use" in run("restore", tmp_path / "copy.db", "--data", server.data, fails=True)
    run("restore", tmp_path / "copy.db", "--data", tmp_path / "data")
    assert "holds a store" in run("restore", tmp_path / "copy.db", "--data", tmp_path / "data", fails=True)
    with Server(tmp_path) as restored:
        assert restored.post(name, **early[0], key="0") == results[0]
        check_continues_alike(server, restored, name, late)


def test_a_backup_with_any_byte_changed_or_missing_is_refused(server, name, tmp_path, run):
    server.post(name, {"a": 20.25})
    run("backup", tmp_path / "copy.db", "--data", server.data)
    whole, damaged = (tmp_path / "copy.db").read_bytes(), tmp_path / "damaged.db"
    places = (whole.rindex(b"20.25"), 63, len(whole) // 2, len(whole) - 1)  # a result, the format, any, the digest
    changed = [whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :] for place in places]
    for data in (*changed, whole[:-1], whole[:-32]):
        damaged.write_bytes(data)
        assert "use another copy" in run("restore", damaged, "--data", tmp_path / "data", fails=True)
    assert not (tmp_path / "data").exists()


def test_a_session_moves_from_sqlite_to_nats(server, name, tmp_path, run):
    *early, late = batches(400, 100)
    for batch in early:
        server.post(name, **batch)
    assert "1 session " in run("export", tmp_path / "s.export", name, "--data", server.data)
    with Nats(tmp_path) as nats:
        run("import", tmp_path / "s.export", "--store", nats.url)
        assert "exists already" in run("import", tmp_path / "s.export", "--store", nats.url, fails=True)
        with Server(tmp_path, "--store", nats.url) as moved:
            check_continues_alike(server, moved, name, late)
        run("export", tmp_path / "back.export", "--store", nats.url)
    assert "1 session " in run("import", tmp_path / "back.export", "--data", tmp_path / "back")


def test_a_trimmed_and_an_empty_session_travel_and_a_damaged_file_imports_nothing(tmp_path, run):
    trimmed, empty = Life("trimmed", "aa", 1.0), Life("empty", "bb", 2.0)

    async def make():
        async with open_store(Settings(data=tmp_path / "from")) as store:
            await store.create(empty, b"{}")
            await store.create(trimmed, b'{"lateness":1}', Entry(7, 3.0, 9, 8.0, 70.0, "k", "d", b"batch", b"frame"))
            for seq in (6, 7):
                await store.save_snapshot(trimmed, Snapshot(seq, b"state"))

    async def contents(folder):
        async with open_store(Settings(data=tmp_path / folder)) as store:
            return [
                (head, await store.spec(head.life), await store.read(head.life, 0, 9), await store.snapshots(head.life))
                for head in await store.heads("", 9)
            ]

    asyncio.run(make())
    run("export", tmp_path / "all", "--data", tmp_path / "from")
    whole = gzip.decompress((tmp_path / "all").read_bytes())
    for damaged in (gzip.compress(whole[:-10]), gzip.compress(whole.replace(b"frame", b"Frame")), b"text", b""):
        (tmp_path / "damaged").write_bytes(damaged)
        assert "damaged" in run("import", tmp_path / "damaged", "--data", tmp_path / "to", fails=True)
    assert asyncio.run(contents("to")) == []
    run("import", tmp_path / "all", "--data", tmp_path / "to")
    assert asyncio.run(contents("to")) == asyncio.run(contents("from"))


def test_mistakes_are_named_and_leave_no_file(server, tmp_path, run):
    (tmp_path / "text").write_text("not a database at all, " * 9)
    assert "no sensorfuse store" in run("backup", tmp_path / "out", "--data", tmp_path / "nowhere", fails=True)
    assert "no session 'nobody'" in run("export", tmp_path / "out", "nobody", "--data", server.data, fails=True)
    assert "cannot be read" in run("restore", tmp_path / "text", "--data", tmp_path / "new", fails=True)
    assert "nats://" in run("export", tmp_path / "out", "--store", "folder", fails=True)
    assert [path.name for path in tmp_path.iterdir()] == ["text"]
