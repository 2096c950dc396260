import os
import shutil
from pathlib import Path

import pytest

from rmot_lib import RmotWarning
from rmot_lib.runtime import user_cache


def test_a_new_cache_is_private(monkeypatch, tmp_path):
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path / "new"))
    assert user_cache.cache_root() == tmp_path / "new"
    assert not (tmp_path / "new").stat().st_mode & 0o077


def test_a_cache_that_cannot_be_made_gives_way_to_a_temporary_one(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(RmotWarning, match="Set RMOT_CACHE"):
        root = user_cache.cache_root()
    assert root.is_dir()
    assert user_cache.cache_root() == root


def test_another_users_cache_is_not_read(monkeypatch, tmp_path):
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.warns(RmotWarning, match="that you own"):
        assert user_cache.cache_root() != tmp_path


def test_the_hash_follows_the_code_and_not_its_place(monkeypatch, tmp_path):
    here, fresh_hash = user_cache.code_hash.__wrapped__(), user_cache.code_hash.__wrapped__
    copy = shutil.copytree(Path(user_cache.__file__).parents[1], tmp_path / "copy")
    monkeypatch.setattr(user_cache, "__file__", str(copy / "runtime/user_cache.py"))
    assert fresh_hash() == here
    with (copy / "model" / "black.py").open("a") as file:
        file.write("\n")
    assert fresh_hash() != here
