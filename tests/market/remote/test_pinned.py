import hashlib
import http.server
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from rmot_lib.basket.payoffs import read_weights
from rmot_lib.cli import main
from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder, download
from rmot_lib.market.remote import pinned, weights
from tests.market import stand_in_archive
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


@pytest.fixture
def archive(server, monkeypatch, tmp_path_factory):
    """The server also has a small archive, at the real one's addresses."""
    source = tmp_path_factory.mktemp("archive")
    stand_in_archive.write(source, "SPY", ["2024-06-27", "2024-06-28"], fridays=1)
    pins = pinned.paper_years_files()
    pins = pins[[(source / path).exists() for path in pins["path"]]]
    contents = [(source / path).read_bytes() for path in pins["path"]]
    for pin, content in zip(pins.itertuples(), contents, strict=True):
        server.files[f"/{pin.repository}/{pin.commit}/{pin.path}"] = content
    pins = pins.assign(sha256=[hashlib.sha256(content).hexdigest() for content in contents])
    monkeypatch.setattr(pinned, "paper_years_files", lambda: pins)
    return next(address for address in server.files if "options_2024" in address)


def test_the_paper_s_years_state_their_size_are_checked_and_resume(server, archive, tmp_path):
    command = ["data", "download", str(tmp_path), "--paper-years", "--mirror", server.url]
    good, server.files[archive] = server.files[archive], b"changed"
    first = CliRunner().invoke(main, command)
    assert first.stderr.startswith("The archive of the paper's years is 57 MB, of which 57 MB")
    assert first.exit_code == 1 and "options_2024.parquet: its SHA-256" in first.stderr
    assert DataFolder(tmp_path).paper_years is None
    server.files[archive], server.asked = good, []
    assert CliRunner().invoke(main, command).exit_code == 0
    assert server.asked == [archive]
    folder = DataFolder(tmp_path)
    assert (folder.paper_years.tickers, set(folder.tickers)) == (("SPY",), {"SPY", "QQQ"})
    assert "of which 0 MB" in CliRunner().invoke(main, command).stderr


def test_a_full_disk_is_refused_before_any_request(server, archive, tmp_path, monkeypatch):
    monkeypatch.setattr(pinned.shutil, "disk_usage", lambda _: SimpleNamespace(free=10**7))
    with pytest.raises(InputError, match=r"needs 0\.06 GB more"):
        download(tmp_path, mirror=server.url, paper_years=True)
    assert not server.asked


def test_the_archive_has_three_funds_for_seven_years():
    pins = pinned.paper_years_files()
    assert (pins["sha256"].nunique(), round(pins["bytes"].sum() / 1e9, 2)) == (3 * (7 + 1), 1.15)


def test_linked_funds_get_a_folder_of_their_own_with_weights(server, tmp_path, monkeypatch):
    own = pinned.pinned_files()
    table = pd.concat([own.iloc[:1], own.assign(file="linked/" + own["file"])])
    monkeypatch.setattr(pinned, "pinned_files", lambda: table)
    monkeypatch.setattr(weights, "MEMBERS", {"DIA": "SPY QQQ"})
    assert not download(tmp_path, mirror=server.url).failed
    assert DataFolder(tmp_path).tickers == ("SPY",)
    assert DataFolder(tmp_path / "linked").has_closes("QQQ")
    assert read_weights(tmp_path / "linked/weights.csv", "DIA") == {"SPY": 0.5, "QQQ": 0.5}


def test_weights_are_those_that_track_the_fund(tmp_path):
    moves = np.random.default_rng(0).normal(0, 0.02, (150, 2))
    closes = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), columns=["AAA", "BBB"])
    closes = closes.assign(FUND=closes @ [3, 1], date=pd.bdate_range(end=TODAY, periods=150))
    closes.to_csv(tmp_path / "closes.csv", index=False)
    (tmp_path / str(TODAY)).mkdir()
    plain_sheet(underlying="AAA").to_csv(tmp_path / str(TODAY) / "AAA.csv", index=False)
    found, last = (
        weights.member_weights(DataFolder(tmp_path), "FUND", ["AAA", "BBB"]),
        closes.iloc[-1],
    )
    assert found["AAA"] == pytest.approx(3 * last["AAA"] / last["FUND"])


def test_pins_are_the_hashes_of_real_files_from_openly_licensed_repositories(shared):
    pins = pinned.pinned_files()
    manifest = pd.concat(
        pd.read_csv(shared / f / "MANIFEST.csv") for f in ("market", "linked", "thin")
    )
    manifest = manifest.drop_duplicates(["repository", "commit", "path", "sha256"])
    known = pins.merge(manifest, on=["repository", "commit", "path", "sha256"])
    assert len(known) == len(pins) == pins["file"].nunique() == 310
    assert set(known["repository_licence"]) == {"MIT", "GPL-3.0"}
    found = [hashlib.sha256((shared / file).read_bytes()).hexdigest() for file in known["file_y"]]
    assert found == known["sha256"].tolist()
