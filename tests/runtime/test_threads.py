import torch
from threadpoolctl import threadpool_info, threadpool_limits

from rmot_lib.runtime.threads import allowed_threads, one_thread


def counts():
    blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return blas | {torch.get_num_threads()}


def test_threads_are_held_to_one_and_given_back():
    before = torch.get_num_threads()
    with threadpool_limits(2, "blas"):
        torch.set_num_threads(2)
        outside = counts()
        with one_thread(), one_thread():
            inside, allowed = counts(), allowed_threads()
        after = counts()
    torch.set_num_threads(before)
    assert (inside, allowed, after) == ({1}, 2, outside)
