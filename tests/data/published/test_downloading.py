import hashlib
import os
import stat
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from halocal.data import DataError, add_data, fetch_data
from halocal.data.published import cache, coco, manifest

BODY = b"published bytes"
DIGEST = hashlib.sha256(BODY).hexdigest()


class Scripted(BaseHTTPRequestHandler):
    """Gives the server's `answers` in turn, and then the file."""

    def do_GET(self):
        self.server.asked.append(self.path)
        status, headers = self.server.answers.pop(0) if self.server.answers else (200, {})
        if status == "hang up":
            return
        self.send_response(200 if status == "cut off" else status)
        for name, value in (headers | {"Content-Length": len(BODY)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(BODY[:4] if status == "cut off" else BODY)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.answers, server.asked, server.waits = [], [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("HALOCAL_DATA_URL", raising=False)
        monkeypatch.setattr(cache.time, "sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def stand_ins(monkeypatch):
    """Every published file is `BODY`."""
    monkeypatch.setattr(manifest, "checksums", lambda name: {f"MDPL/{name}.hdf5": DIGEST})
    monkeypatch.setattr(manifest, "BRANCHES_CHECKSUMS", (DIGEST,))
    monkeypatch.setattr(coco, "CHECKSUM", DIGEST)


def test_a_download_outlasts_busy_answers_and_dropped_connections(server, tmp_path):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=200), usegmt=True)
    server.answers += [(503, {}), ("hang up", {}), ("cut off", {}), (429, {"Retry-After": 30})]
    server.answers += [(429, {"Retry-After": soon}), (429, {"Retry-After": "later"})]
    assert cache.download(server.url, tmp_path / "file", DIGEST).read_bytes() == BODY
    assert server.waits == [0.5, 1, 2, 30, pytest.approx(170, abs=30), 16]


@pytest.mark.parametrize(
    "answer, tries, cause",
    [((404, {}), 1, "404"), ((500, {}), 7, "500"), ((429, {"Retry-After": 3600}), 1, "wait of 60 minutes")],
)
def test_a_download_gives_up_and_leaves_nothing(server, tmp_path, answer, tries, cause):
    server.answers += [answer] * 20
    with pytest.raises(DataError, match=cause):
        cache.download(server.url, tmp_path / "folder" / "file", DIGEST)
    assert len(server.asked) == tries and not list((tmp_path / "folder").iterdir())


@pytest.mark.parametrize("umask, mode", [(0o022, 0o644), (0o007, 0o660)])
def test_cached_files_follow_the_umask(server, tmp_path, umask, mode):
    before = os.umask(umask)
    try:
        fetched = cache.download(server.url, tmp_path / "fetched", DIGEST)
        fetched_mode = fetched.stat().st_mode
        fetched.chmod(0o400)
        copied = cache.copy_in(fetched, tmp_path / "copied")
    finally:
        os.umask(before)
    assert stat.S_IMODE(fetched_mode) == stat.S_IMODE(copied.stat().st_mode) == mode


def test_all_that_the_joint_fit_needs_is_fetched_once(server, stand_ins):
    with pytest.raises(DataError, match="halocal data fetch assembly"):
        manifest.find_assembly()
    with pytest.raises(DataError, match="halocal data fetch vsmdpl"):
        manifest.find_branches()
    assert list(fetch_data("universal", server.url)) == ["suites", "assembly", "vsmdpl"]
    fetch_data("all", server.url)
    wanted = ["suites/MDPL/suites.hdf5", "assembly/MDPL/assembly.hdf5", "vsmdpl_branches.h5", coco.FILE_NAME]
    assert server.asked == [f"/{name}" for name in wanted]
    assert {path.read_bytes() for path in (*manifest.find_assembly(), manifest.find_branches())} == {BODY}


def test_a_copy_is_known_by_what_it_holds(stand_ins, tmp_path):
    (tmp_path / "copy" / "MDPL").mkdir(parents=True)
    with pytest.raises(DataError, match="not a copy"):
        add_data(tmp_path / "copy")
    (path := tmp_path / "copy" / "MDPL" / "assembly.hdf5").write_bytes(BODY)
    assert list(add_data(tmp_path / "copy")) == ["assembly"] and list(add_data(path)) == ["vsmdpl"]
    assert manifest.find_assembly()[0].read_bytes() == BODY
