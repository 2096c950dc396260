"""Models: their interfaces, Fourier prices and densities, tails and simulation."""

from rmot_lib.model.fourier.model import FourierModel
from rmot_lib.model.heston.large_deviations import rate_function
from rmot_lib.model.heston.rough_heston import RoughHeston
from rmot_lib.model.interfaces import CharacteristicModel, SimulatingModel
from rmot_lib.model.jumps.rough_jumps import RoughJumps
from rmot_lib.model.simulation import expectation, simulate
from rmot_lib.moved import old_submodules

__all__ = [
    "CharacteristicModel",
    "FourierModel",
    "RoughHeston",
    "RoughJumps",
    "SimulatingModel",
    "expectation",
    "rate_function",
    "simulate",
]

__getattr__ = old_submodules(__name__)
