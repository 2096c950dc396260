import os
from pathlib import Path

import pytest
from hypothesis import settings

from rmot_lib.runtime.capacity import KERNEL
from rmot_lib.runtime.workers import processes

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_xdist_auto_num_workers():
    """`make test JOBS=`. This also raises the limit on open files, which the workers inherit."""
    jobs = os.environ.get("RMOT_TEST_JOBS")
    return processes(int(jobs) if jobs else None, worthwhile=8, needs=KERNEL)


@pytest.fixture(scope="session")
def shared():
    """The folder of real quotes, which the project cannot ship."""
    if not (SHARED / "market").is_dir():
        pytest.skip("needs real market data in ../shared/market")
    return SHARED


@pytest.fixture(scope="module", autouse=True)
def cpu_and_a_private_cache(tmp_path_factory):
    """No test depends on the machine's GPU unless it names it, nor on what the user has cached."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RMOT_DEVICE", "cpu")
        patch.setenv("RMOT_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))
        yield
