import hashlib
import http.server
import threading

import pandas as pd
import pytest

from rmot_lib.market import DataFolder, download
from rmot_lib.market.remote import pinned
from tests.market.quote_sheets import TODAY, plain_sheet


class Files(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        content = self.server.files.get(self.path)
        self.send_response(200 if content else 404)
        self.send_header("Content-Length", str(len(content or b"") + self.server.missing_bytes))
        self.end_headers()
        self.wfile.write(content or b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, fake_yahoo):
    """A loopback server of two pinned chains."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = http.server.HTTPServer(("127.0.0.1", 0), Files)
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.files, server.asked, server.missing_bytes, pins = {}, [], 0, []
    for ticker in ("SPY", "QQQ"):
        content = plain_sheet(underlying=ticker).to_json(orient="records").encode()
        server.files[f"/owner/repo/abc/{ticker}.json"] = content
        digest = hashlib.sha256(content).hexdigest()
        pins.append((f"{TODAY}/{ticker}.json", "owner/repo", "abc", f"{ticker}.json", digest))
    table = pd.DataFrame(pins, columns=["file", "repository", "commit", "path", "sha256"])
    monkeypatch.setattr(pinned, "pinned_files", lambda: table)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_download_gives_a_data_folder(server, tmp_path):
    assert not download(tmp_path, mirror=server.url).failed
    folder = DataFolder(tmp_path)
    assert folder.chain("QQQ").quotes > 50
    assert folder.closes(["SPY", "QQQ"]).shape == (300, 2)


@pytest.mark.parametrize(("content", "reason"), [(b"changed", "SHA-256"), (None, "404")])
def test_bad_file_is_not_kept_and_a_second_run_gets_only_that(server, tmp_path, content, reason):
    address = "/owner/repo/abc/SPY.json"
    good, server.files[address] = server.files[address], content
    assert reason in download(tmp_path, mirror=server.url).failed[f"{TODAY}/SPY.json"]
    assert [path.name for path in (tmp_path / str(TODAY)).iterdir()] == ["QQQ.json"]
    server.files[address], server.asked = good, []
    resumed = download(tmp_path, mirror=server.url)
    assert (server.asked, len(resumed.present), resumed.failed) == ([address], 3, {})


def test_broken_connection_leaves_no_partial_file(server, tmp_path):
    server.missing_bytes = 100
    assert "broke" in download(tmp_path, mirror=server.url).failed[f"{TODAY}/SPY.json"]
    assert not list((tmp_path / str(TODAY)).iterdir())


def test_a_different_file_is_not_overwritten(server, tmp_path):
    path = tmp_path / str(TODAY) / "SPY.json"
    path.parent.mkdir()
    path.write_text("mine")
    assert list(download(tmp_path, mirror=server.url).failed) == [f"{TODAY}/SPY.json"]
    assert path.read_text() == "mine"


def test_pins_are_the_hashes_of_real_files_from_openly_licensed_repositories(shared):
    pins = pinned.pinned_files()
    manifest = pd.read_csv(shared / "market/MANIFEST.csv")
    known = pins.merge(manifest, on=["repository", "commit", "path", "sha256"])
    assert len(known) == len(pins) == pins["file"].nunique() == 104
    assert set(known["repository_licence"]) == {"MIT", "GPL-3.0"}
    found = [hashlib.sha256((shared / file).read_bytes()).hexdigest() for file in known["file_y"]]
    assert found == known["sha256"].tolist()
