import joblib
import pytest

from rmot_lib.errors import RmotWarning
from rmot_lib.runtime import capacity
from rmot_lib.runtime.workers import processes

resource = pytest.importorskip("resource")
UNLIMITED = resource.RLIM_INFINITY


@pytest.fixture
def machine(monkeypatch):
    """Ten cores, and the given memory and limits on open files, which it returns as they change."""

    def make(gigabytes, soft, hard):
        limits = [soft, hard]

        def set_limits(_, wanted):
            limits[:] = wanted

        monkeypatch.setattr(joblib, "cpu_count", lambda: 10)
        monkeypatch.setattr(capacity, "total_memory", lambda: gigabytes * 2**30)
        monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
        monkeypatch.setattr(resource, "setrlimit", set_limits)
        return limits

    return make


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("gigabytes", "soft", "hard", "kernels", "raised"),
    [
        (16, 256, UNLIMITED, 8, 4096),
        (8, 256, UNLIMITED, 4, 4096),
        (2, 256, UNLIMITED, 1, 4096),
        (16, 100, 160, 2, 160),
        (16, 10_000, 20_000, 8, 10_000),
    ],
)
def test_the_default_fits_the_machine_quietly(machine, gigabytes, soft, hard, kernels, raised):
    limits = machine(gigabytes, soft, hard)
    assert processes(None, 8, capacity.KERNEL) == kernels
    assert limits == [raised, hard]


@pytest.mark.parametrize(
    ("gigabytes", "hard", "kernels", "cause"),
    [(8, UNLIMITED, 4, "8 GB of memory"), (64, 256, 4, "256 open files")],
)
def test_jobs_that_were_asked_for_give_way_with_a_reason(machine, gigabytes, hard, kernels, cause):
    machine(gigabytes, 160, hard)
    with pytest.warns(RmotWarning, match=f"{kernels} at a time and not 8.*{cause}"):
        assert processes(8, 8, capacity.KERNEL) == kernels


def test_a_container_s_limit_counts_as_the_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(capacity, "CONTAINER_LIMIT", tmp_path / "memory.max")
    (tmp_path / "memory.max").write_text("max\n")
    assert capacity.total_memory() > 1_000_000
    (tmp_path / "memory.max").write_text("1000000\n")
    assert capacity.total_memory() == 1_000_000
