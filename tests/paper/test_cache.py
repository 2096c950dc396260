import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from rmot_lib.errors import InputError, RmotWarning, warn
from rmot_lib.paper.authoring import cache
from rmot_lib.paper.authoring.cache import cached
from rmot_lib.runtime import user_cache

calls = []


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path / "cache"))
    calls.clear()


def fit(data, pause=0.0, caveat=None):
    calls.append(threading.get_ident())
    time.sleep(pause)
    if caveat:
        warn(caveat)
    return len(calls)


def test_the_key_is_the_content_of_the_arguments(tmp_path):
    assert cached(fit, torch.ones(3)) == cached(fit, data=torch.ones(3)) == 1
    assert cached(fit, torch.ones(3) + 1e-6) == 2
    chain = tmp_path / "chain.csv"
    chain.write_text("a")
    assert cached(fit, chain) == cached(fit, chain) == 3
    chain.write_text("b")
    assert cached(fit, chain) == 4


def test_changed_code_computes_again(monkeypatch):
    cached(fit, 1)
    monkeypatch.setattr(user_cache, "code_hash", lambda: "edited")
    assert cached(fit, 1) == 2


def test_another_meaning_of_auto_computes_again(monkeypatch):
    cached(fit, "auto")
    monkeypatch.setenv("RMOT_DEVICE", "mps")
    assert cached(fit, "auto") == 2


def test_a_damaged_entry_is_computed_again():
    cached(fit, 1)
    (entry,) = cache.cache_folder().glob("*.pickle")
    entry.write_bytes(entry.read_bytes()[:5])
    assert cached(fit, 1) == 2


def test_a_hit_repeats_the_warnings():
    for _ in range(2):
        with pytest.warns(RmotWarning, match="thin"):
            assert cached(fit, 1, caveat="thin") == 1


def test_callers_side_by_side_compute_once():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: cached(fit, 1, pause=0.1), range(3))) == [1, 1, 1]


def test_code_that_the_key_cannot_see_is_refused():
    with pytest.raises(InputError, match="not a library function"):
        cached(fit, lambda spot: spot)
