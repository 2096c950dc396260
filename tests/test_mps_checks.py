import math

import numpy as np
import pytest
import torch

from rmot_lib.runtime.devices import batch_placement, long_product
from rmot_lib.selftest.kernels import KERNELS
from tests.mps_checks import MpsViolation, mps_rules, stray_tensors

MATRIX = torch.eye(3) + 0.1
COMPLEX = MATRIX.to(torch.complex64)
DOUBLE = MATRIX.double()


@pytest.mark.parametrize(
    ("offender", "reason"),
    [
        (lambda: MATRIX.double(), "double precision"),
        (lambda: MATRIX + DOUBLE, "double precision"),
        (lambda: MATRIX.sum(dtype=torch.float64), "double precision"),
        (lambda: DOUBLE.exp(), "double precision"),
        (lambda: torch.linalg.solve(COMPLEX, COMPLEX), "complex linear algebra"),
        (lambda: torch.linalg.inv(COMPLEX), "complex linear algebra"),
        (lambda: torch.linalg.eigh(MATRIX), "no MPS kernel"),
        (lambda: torch.linalg.svd(MATRIX), "no MPS kernel"),
        (lambda: torch.linalg.pinv(MATRIX), "no MPS kernel"),
        (lambda: torch.special.ndtri(MATRIX / 2), "no MPS kernel"),
        (lambda: torch.logspace(0, 1, 3), "no MPS kernel"),
        (lambda: torch.poisson(MATRIX), "no MPS kernel"),
        (lambda: MATRIX[:, :0] @ MATRIX[:0], "empty operand"),
        (lambda: torch.baddbmm(MATRIX, MATRIX[None, :, :0], MATRIX[None, :0]), "empty operand"),
        (lambda: torch.cat([MATRIX, MATRIX[:0]]), "empty operand"),
        (lambda: torch.ones(16, 32_767) @ torch.ones(32_767, 16), "long_product"),
        (lambda: torch.linalg.solve(MATRIX.expand(2, 3, 3), MATRIX[:, :1]), "broadcasts"),
        (lambda: MATRIX.T.argsort(), "strided"),
        (lambda: MATRIX.numpy(), "NumPy"),
        (lambda: np.asarray(MATRIX), "NumPy"),
    ],
)
def test_rules_catch_what_mps_lacks(offender, reason):
    with pytest.raises(MpsViolation, match=reason), mps_rules():
        offender()


def test_rules_pass_what_mps_has():
    with mps_rules():
        vector = batch_placement("cpu").tensor(np.ones(3))
        solution = torch.linalg.solve(MATRIX, vector).cumsum(0).sort().values
        (COMPLEX @ COMPLEX).exp()
        on_host = solution.cpu().double()
    assert on_host[-1] == pytest.approx(3 / 1.3)


def test_a_long_product_is_split():
    rows = torch.arange(16.0)[:, None].expand(16, 70_001)
    with mps_rules():
        product = long_product(rows, torch.ones(70_001, 16))
    assert product[:, 0].tolist() == [70_001 * row for row in range(16)]


@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_keeps_the_rules(name):
    with mps_rules(host_elements=math.inf):
        assert len(KERNELS[name].run("cpu"))


def test_sobol_points_are_the_hosts_work():
    with mps_rules(host_elements=math.inf):
        engine = torch.quasirandom.SobolEngine(2, scramble=True, seed=0)
        assert engine.draw(64, dtype=torch.float64).mean() == pytest.approx(0.5, abs=0.01)


def test_host_set_up_is_allowed_only_up_to_the_stated_size():
    with mps_rules(host_elements=9):
        torch.linalg.eigh(DOUBLE)
    with pytest.raises(MpsViolation, match="9 elements"), mps_rules(host_elements=8):
        torch.linalg.eigh(DOUBLE)


def test_a_forgotten_device_is_caught():
    with stray_tensors():
        MATRIX + torch.ones(3, device=MATRIX.device)
    with pytest.raises(MpsViolation, match="without `device=`"), stray_tensors():
        torch.ones(3)
