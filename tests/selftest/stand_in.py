"""The self-test's child process, on a GPU that the CPU plays: `stand_in.py FAULT DEVICE`."""

import os
import resource
import sys

import torch
from torch.overrides import TorchFunctionMode

from rmot_lib.selftest import comparison

FAULT, DEVICE = sys.argv[1:]


class FaultyProducts(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if func is torch.baddbmm and FAULT == "crash":
            print("failed assertion: Placeholder tensor is empty", file=sys.stderr, flush=True)
            os.abort()
        return 1.01 * result if func is torch.baddbmm else result


def outcome(kernel, device, on_the_cpu=comparison.outcome):
    if device == "cpu":
        return on_the_cpu(kernel, "cpu")
    with FaultyProducts():
        return on_the_cpu(kernel, "cpu")


resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
comparison.outcome = outcome
comparison.KERNELS = {name: comparison.KERNELS[name] for name in ("fractional noise", "paths")}
comparison.report(DEVICE)
