"""Fisher information (Definition 2.2), effective dimension and Cramér-Rao errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.calibration.spaces import parameter_indices, useful_precision
from rmot_lib.errors import InputError
from rmot_lib.model import CharacteristicModel
from rmot_lib.model.fields import parameter_values
from rmot_lib.model.fourier import vols_and_jacobian

_ROUNDING = 1e-14  # eigenvalues below this share of the largest are taken as zero


@dataclass(frozen=True)
class Fisher:
    """The information Σ (∂quote/∂θᵢ)(∂quote/∂θⱼ)/noise² about the `free` parameters."""

    model: CharacteristicModel
    free: tuple[str, ...]
    matrix: Array

    @classmethod
    def of(cls, model: CharacteristicModel, jacobian: Array, free: Sequence[str]) -> "Fisher":
        """From derivatives in all the parameters, already divided by each quote's noise."""
        chosen = jacobian[:, _columns(model, free)]
        return cls(model, tuple(free), chosen.T @ chosen)

    @property
    def eigenvalues(self) -> Array:
        """Descending, with each parameter measured in its `useful_precision`."""
        return np.linalg.eigvalsh(self._scaled)[::-1].astype(float)

    @property
    def d_eff(self) -> int:
        """How many combinations of parameters the quotes fix to a useful precision.

        The paper leaves its threshold open. Ours is the noise floor of its Appendix C.1.
        """
        return int((self.eigenvalues >= 1).sum())

    @property
    def condition_number(self) -> float:
        eigenvalues = self.eigenvalues
        largest, smallest = eigenvalues[0], eigenvalues[-1]
        return float(largest / smallest) if smallest > 0 else np.inf

    @property
    def std_errors(self) -> dict[str, float]:
        """Cramér-Rao bounds; infinite for a parameter that the quotes cannot see at all."""
        values, vectors = np.linalg.eigh(self._scaled)
        seen = values > _ROUNDING * values[-1]
        shares = vectors**2  # of each parameter, a row, in each direction, a column
        variances = shares[:, seen] @ (1 / values[seen])
        in_the_dark = shares[:, ~seen].sum(axis=1) > 1e-10
        variances[in_the_dark] = np.inf
        errors = np.sqrt(variances) * self._units
        return dict(zip(self.free, errors.tolist(), strict=True))

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The parameters whose Cramér-Rao error is above their `useful_precision`."""
        useful = dict(zip(self.free, self._units, strict=True))
        return tuple(name for name, error in self.std_errors.items() if error > useful[name])

    @property
    def _units(self) -> Array:
        return useful_precision(self.model)[_columns(self.model, self.free)]

    @property
    def _scaled(self) -> Array:
        return self.matrix * np.outer(self._units, self._units)


def fisher_information(
    model: CharacteristicModel,
    strikes: ArrayLike,
    maturities: ArrayLike,
    noise: ArrayLike,
    free: Sequence[str] | None = None,
) -> Fisher:
    """The information in quotes at strikes K/F whose implied vols have Gaussian `noise`.

    The three arrays broadcast, and 0.01 is one vol point. By default every parameter is `free`.
    """
    arrays = np.broadcast_arrays(strikes, maturities, noise)
    table = np.array([array.ravel() for array in arrays], dtype=float)
    if not (table.size and (table > 0).all() and np.isfinite(table).all()):
        raise InputError("Strikes, maturities and noise must all be positive numbers.")
    strikes, maturities, noise = table
    _, jacobian = vols_and_jacobian(model, strikes, maturities)
    names = tuple(parameter_values(model)) if free is None else free
    return Fisher.of(model, jacobian / noise[:, None], names)


def _columns(model: CharacteristicModel, names: Sequence[str]) -> list[int]:
    return parameter_indices(names, tuple(parameter_values(model)))
