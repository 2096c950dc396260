"""Download the real chains behind the published figures, from pinned commits of public sources."""

import logging
import os
import shutil
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from rmot_lib.errors import InputError
from rmot_lib.market.folder import DataFolder
from rmot_lib.market.linked import LEVERAGED_FUNDS, LINKED_FOLDER, WEIGHTS_FILE
from rmot_lib.market.remote.today import Transfer, fetch_closes
from rmot_lib.market.remote.weights import write_weights
from rmot_lib.market.remote.yahoo import Yahoo
from rmot_lib.market.scan import CLOSES_FOLDER, PAPER_YEARS_FOLDER, THIN_FOLDER
from rmot_lib.output.files import sha256

GITHUB_FILES = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 60
_UNREACHABLE = "the server cannot be reached"
# After this many failures in a row to connect, the rest would fail too.
_MAX_UNREACHABLE = 3
# The published run had no closes of these, and left them out of baskets for that reason. A
# leveraged fund needs none.
_WITHOUT_CLOSES = {"UNH", *LEVERAGED_FUNDS}
# A mirror of Philipp Dubach's Historic Options Dataset. The hashes are those of the original.
_PAPER_YEARS_SOURCE = {
    "repository": "anahatsingh-ui/options-dataset-hist",
    "commit": "37f6c456fe1a4775c875673fb8ef907d5cd2fd66",
}


def pinned_files() -> pd.DataFrame:
    """Each file's place in the data folder, repository, commit, path, SHA-256 and vendor."""
    return pd.read_csv(Path(__file__).with_name("pinned.csv"), dtype="str")


def paper_years_files() -> pd.DataFrame:
    """The same for the archive of the paper's years, with each file's size in `bytes`."""
    files = pd.read_csv(Path(__file__).with_name("paper_years.csv"))
    return files.assign(file=f"{PAPER_YEARS_FOLDER}/" + files["path"], **_PAPER_YEARS_SOURCE)


def paper_years_size(folder: str | os.PathLike[str]) -> tuple[int, int]:
    """The archive's size in bytes, and how much of that is not yet in the folder."""
    files = paper_years_files()
    absent = [not (Path(folder) / name).exists() for name in files["file"]]
    return int(files["bytes"].sum()), int(files["bytes"][absent].sum())


def download(
    folder: str | os.PathLike[str],
    *,
    mirror: str = GITHUB_FILES,
    session: Any = None,
    paper_years: bool = False,
) -> Transfer:
    """Get the pinned chains, checking each hash, and their closes from Yahoo Finance.

    Funds with their members go to the subfolder `linked`, with the members' weights.
    Illiquid chains go to `thin`.
    `paper_years` adds the archive of SPY, QQQ and IWM from 2019 to 2025, which is 1.15 GB.
    Files already there are not requested again, so an interrupted download resumes. `mirror`
    serves `<repository>/<commit>/<path>`; `session` is the HTTP session for yfinance.
    """
    root, transfer, pinned = Path(folder), Transfer(), pinned_files()
    root.mkdir(parents=True, exist_ok=True)
    if paper_years:
        _check_room(root)
        pinned = pd.concat([pinned, paper_years_files()])
    unreachable = 0
    for entry in tqdm(list(pinned.itertuples()), desc="Chains", disable=None, leave=False):
        path = root / entry.file
        url = f"{mirror.rstrip('/')}/{entry.repository}/{entry.commit}/{entry.path}"
        if path.exists():
            if sha256(path) == entry.sha256:
                transfer.present.append(path)
            else:
                transfer.failed[entry.file] = "a different file is there; move it away"
        elif unreachable >= _MAX_UNREACHABLE:
            transfer.failed[entry.file] = _UNREACHABLE
        elif problem := _retrieve(url, entry.sha256, path):
            transfer.failed[entry.file] = problem
            unreachable = unreachable + 1 if problem == _UNREACHABLE else 0
        else:
            transfer.saved.append(path)
            unreachable = 0
    files, yahoo = map(Path, pinned["file"]), Yahoo(session)
    chains = [file for file in files if file.suffix == ".json" and file.parts[0] != THIN_FOLDER]
    for inside in dict.fromkeys(chain.parent.parent for chain in chains):  # the root, and linked
        tickers = [chain.stem for chain in chains if chain.parent.parent == inside]
        _add_closes(yahoo, root / inside, tickers, transfer)
    _add_weights(root / LINKED_FOLDER, transfer)
    return transfer


def _add_closes(yahoo: Yahoo, root: Path, tickers: list[str], transfer: Transfer) -> None:
    closes = {t: root / CLOSES_FOLDER / f"{t}.csv" for t in tickers if t not in _WITHOUT_CLOSES}
    transfer.present += [path for path in closes.values() if path.exists()]
    fetch_closes(yahoo, [t for t in closes if not closes[t].exists()], root, transfer)


def _add_weights(linked: Path, transfer: Transfer) -> None:
    path = linked / WEIGHTS_FILE
    if path.exists():
        transfer.present.append(path)
    elif linked.is_dir():
        try:
            write_weights(DataFolder(linked), path)
            transfer.saved.append(path)
        except InputError as error:
            transfer.failed[f"{LINKED_FOLDER}/{WEIGHTS_FILE}"] = str(error)


def _check_room(root: Path) -> None:
    _, needed = paper_years_size(root)
    free = shutil.disk_usage(root).free
    if needed > free:
        raise InputError(
            f"The archive needs {needed / 1e9:.2f} GB more, and the disk of {root} has "
            f"{free / 1e9:.2f} GB free. Choose a folder on another disk."
        )


def _retrieve(url: str, digest: str, path: Path) -> str | None:
    """Why the download failed, if it did. pooch moves a file into place only once it checks."""
    import pooch
    import requests

    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=2**16)
    try:
        pooch.retrieve(url, f"sha256:{digest}", path.name, path.parent, downloader=downloader)
    except requests.HTTPError as error:
        return f"the server answered {getattr(error.response, 'status_code', 'with an error')}"
    except requests.exceptions.ChunkedEncodingError:
        return "the connection broke part way"
    except requests.RequestException:
        return _UNREACHABLE
    except ValueError:
        return "its SHA-256 is not the pinned one"
    return None
