"""Checks that device code would run on Apple's MPS, for machines that do not have one.

with mps_rules():        # operators and types that MPS lacks raise MpsViolation
    work(device="cpu")
with stray_tensors():    # a tensor made without `device=` raises MpsViolation
    work(device="cpu")
@needs_mps               # a CPU-against-MPS comparison, skipped without a Mac
"""

import math
import re
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.resources import files

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from rmot_lib.runtime import device_health, devices

# Some machines, such as GitHub's runners, have an MPS that is broken.
needs_mps = pytest.mark.skipif(
    not torch.backends.mps.is_available() or bool(device_health.known_fault("mps")),
    reason="needs an MPS that passes `rmot doctor`",
)

DOUBLES = (torch.float64, torch.complex128)
SINGLES = (torch.float32, torch.complex64)
# The operator table lists these as composite, but their parts have no MPS kernel.
MISSING = {"linalg_lstsq", "linalg_pinv", "logspace"}
REGISTERED_FROM_PYTHON = {"linalg_lu_solve"}
LINEAR_ALGEBRA = re.compile("(?<!re)solve|inv_ex|inverse|cholesky|linalg_(lu|qr|det|slogdet)")
PRODUCTS = {"mm", "bmm", "addmm", "baddbmm", "addbmm", "matmul"}
SOLVES = {"linalg_solve", "linalg_solve_ex", "_linalg_solve_ex"}
NEEDS_CONTIGUOUS = {"sort", "argsort", "lgamma", "digamma"}
TO_NUMPY = (torch.Tensor.numpy, torch.Tensor.__array__)


class MpsViolation(AssertionError):
    """The code did something that would fail, or leave the device, on MPS."""


@cache
def _operator_table():
    """The entries of PyTorch's operator table, as text: parsing the YAML takes seconds."""
    table = files("torchgen") / "packaged/ATen/native/native_functions.yaml"
    entries = re.sub(r"#.*", "", table.read_text(encoding="utf-8")).split("\n- func: ")[1:]
    return {entry.partition("(")[0]: entry for entry in entries}


@cache
def _has_mps_kernel(name):
    if name.partition(".")[0] in MISSING | REGISTERED_FROM_PYTHON:
        return name.partition(".")[0] in REGISTERED_FROM_PYTHON
    entry = _operator_table().get(name)
    if entry is None:  # Not a kernel, such as a query of a tensor's device.
        return True
    if re.search(r"\bMPS\b|Composite\w+Autograd", entry):
        return True
    delegate = re.search(r"structured_delegate: (\S+)", entry)
    return _has_mps_kernel(delegate[1]) if delegate else "dispatch:" not in entry


def _tensors(values):
    found = []
    for value in values:
        if isinstance(value, torch.Tensor):
            found.append(value)
        elif isinstance(value, list | tuple):
            found += _tensors(value)
    return found


def _on_device(tensor):
    return tensor.dtype in SINGLES and not getattr(tensor, "left_the_device", False)


def _asks_for_the_cpu(frame):
    """Whether the function at work tests `device.type == "cpu"`, and so has a branch for MPS."""
    return "type" in frame.f_code.co_names and "cpu" in frame.f_code.co_consts


class _MarkHostCopies(TorchFunctionMode):
    """`.cpu()` does nothing on the CPU, so note that its result has left the device."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        caller = sys._getframe(1)
        if caller.f_globals.get("__name__") == "torch.quasirandom":  # which works on the CPU alone
            for tensor in _tensors(args):
                tensor.left_the_device = True
        if func in TO_NUMPY and _on_device(args[0]) and not _asks_for_the_cpu(caller):
            raise MpsViolation("a device tensor goes to NumPy without `.cpu()`")
        result = func(*args, **(kwargs or {}))
        if func is torch.Tensor.cpu:
            result = result.view_as(result)
            result.left_the_device = True
        return result


def _known_fault(func, name, inputs):
    """What PyTorch's tracker reports of this call on MPS in 2.13; the manual has the numbers."""
    if not func.is_view and any(tensor.numel() == 0 for tensor in inputs):
        return "has an empty operand"
    if name in PRODUCTS and min(inputs[-2].ndim, inputs[-1].ndim) > 1:
        rows, terms, columns = *inputs[-2].shape[-2:], inputs[-1].shape[-1]
        if terms >= 32_767 and min(rows, columns) >= 16:
            return f"sums {terms} terms: use devices.long_product"
    if name in SOLVES and inputs[0].ndim > 2:
        batch = inputs[0].shape[:-2]
        if inputs[1].ndim <= len(batch) or inputs[1].shape[: len(batch)] != batch:
            return "broadcasts its right-hand side"
    if name in NEEDS_CONTIGUOUS and not inputs[0].is_contiguous():
        return "has a strided operand"
    return None


class _MpsRules(TorchDispatchMode):
    @classmethod
    def _should_skip_dynamo(cls):
        """Nothing is compiled, and the default would import the compiler, which takes seconds."""
        return False

    def __init__(self, host_elements):
        super().__init__()
        self.host_elements = host_elements

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        name = func.name().removeprefix("aten::")
        inputs, outputs = _tensors([*args, *(kwargs or {}).values()]), _tensors([result])
        singles = [tensor for tensor in inputs if tensor.dtype in SINGLES]
        if singles and not any(map(_on_device, singles)):
            for tensor in outputs:
                tensor.left_the_device = True
        elif any(tensor.dtype in DOUBLES for tensor in inputs + outputs):
            self._check_doubles(name, inputs, outputs)
        elif singles or any(map(_on_device, outputs)) or not self.host_elements:
            self._check_device_work(func, name, inputs)
        return result

    def _check_device_work(self, func, name, inputs):
        if not _has_mps_kernel(name):
            raise MpsViolation(f"{name} has no MPS kernel")
        if LINEAR_ALGEBRA.search(name) and any(tensor.is_complex() for tensor in inputs):
            raise MpsViolation(f"{name} is complex linear algebra, which MPS lacks")
        if fault := _known_fault(func, name.partition(".")[0], inputs):
            raise MpsViolation(f"{name} {fault}")

    def _check_doubles(self, name, inputs, outputs):
        if any(map(_on_device, inputs)):
            raise MpsViolation(f"{name} brings double precision to a device tensor")
        narrows = name.startswith(("_to_copy", "to.")) and outputs[0].dtype in SINGLES
        if narrows or name == "lift_fresh":
            return
        size = max(tensor.numel() for tensor in inputs + outputs if tensor.dtype in DOUBLES)
        if not self.host_elements or size > self.host_elements:
            raise MpsViolation(f"{name} works on {size} elements in double precision")


@contextmanager
def mps_rules(host_elements=0):
    """Reject double precision, operators that MPS lacks, and calls that it is known to get wrong.

    Doubles may cross the border: narrowed on the way in (`Placement.tensor`), or widened straight
    after `.cpu()`. Work done wholly in doubles counts as set-up on the host, and is allowed only
    on tensors of up to `host_elements` elements. Keep that below the size of the batch.
    """
    with _MarkHostCopies(), _MpsRules(host_elements):
        yield


def watch_this_process():
    """For a notebook's kernel: apply the rules from its first use of a device to its end.

    A dispatch mode slows every operator, so the work before that runs without it.
    """
    resolve, stack, started = devices.resolve_device, ExitStack(), threading.Event()

    def resolve_and_watch(device="auto"):
        if not started.is_set() and threading.current_thread() is threading.main_thread():
            started.set()
            stack.enter_context(mps_rules(host_elements=math.inf))
        return resolve(device)

    devices.resolve_device = resolve_and_watch


class _NoMetaTensors(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if any(tensor.is_meta and tensor.dtype not in DOUBLES for tensor in _tensors([result])):
            raise MpsViolation(f"{func.name()} made a tensor without `device=`")
        return result


@contextmanager
def stray_tensors():
    """Make "meta" the default device, so that a tensor made without `device=` stands out."""
    with torch.device("meta"), _NoMetaTensors():
        yield
