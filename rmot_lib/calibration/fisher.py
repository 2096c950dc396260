"""Fisher information (Definition 2.2), effective dimension and Cramér-Rao errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.parameters import PARAMETER_NAMES
from rmot_lib.model.heston.rough_heston import vols_and_jacobian


def useful_precision(model: RoughHeston) -> Array:
    """For each parameter, the standard error at which an estimate stops saying much.

    That of H is the paper's 0.05. Each is about half of what the parameter varies by in markets.
    """
    return np.array([0.05, 0.15, 0.25, model.v0 / 2, 1.0, max(model.theta, model.v0) / 2])


@dataclass(frozen=True)
class Fisher:
    """The information Σ (∂quote/∂θᵢ)(∂quote/∂θⱼ)/noise² about the `free` parameters."""

    model: RoughHeston
    free: tuple[str, ...]
    matrix: Array

    @classmethod
    def of(cls, model: RoughHeston, jacobian: Array, free: Sequence[str]) -> "Fisher":
        """From derivatives in all six parameters, already divided by each quote's noise."""
        chosen = jacobian[:, parameter_indices(free)]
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
        largest, *_, smallest = np.repeat(self.eigenvalues, 2)
        return float(largest / smallest) if smallest > 0 else np.inf

    @property
    def std_errors(self) -> dict[str, float]:
        """Cramér-Rao bounds; infinite for a parameter that the quotes cannot see at all."""
        values, vectors = np.linalg.eigh(self._scaled)
        seen = values > 1e-14 * values[-1]
        variances = vectors[:, seen] ** 2 @ (1 / values[seen])
        variances[(vectors[:, ~seen] ** 2).sum(1) > 1e-10] = np.inf
        return dict(zip(self.free, (np.sqrt(variances) * self._units).tolist(), strict=True))

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The parameters whose Cramér-Rao error is above their `useful_precision`."""
        errors = zip(self.std_errors.items(), self._units, strict=True)
        return tuple(name for (name, error), unit in errors if error > unit)

    @property
    def _units(self) -> Array:
        return useful_precision(self.model)[parameter_indices(self.free)]

    @property
    def _scaled(self) -> Array:
        return self.matrix * np.outer(self._units, self._units)


def fisher_information(
    model: RoughHeston,
    strikes: ArrayLike,
    maturities: ArrayLike,
    noise: ArrayLike,
    free: Sequence[str] = PARAMETER_NAMES,
) -> Fisher:
    """The information in quotes at strikes K/F whose implied vols have Gaussian `noise`.

    The three arrays broadcast, and 0.01 is one vol point.
    """
    arrays = np.broadcast_arrays(strikes, maturities, noise)
    table = np.array([array.ravel() for array in arrays], dtype=float)
    if not (table.size and (table > 0).all() and np.isfinite(table).all()):
        raise InputError("Strikes, maturities and noise must all be positive numbers.")
    _, jacobian = vols_and_jacobian(model, table[0], table[1])
    return Fisher.of(model, jacobian / table[2][:, None], free)


def parameter_indices(names: Sequence[str]) -> list[int]:
    for name in names:
        if name not in PARAMETER_NAMES:
            raise InputError(f"Unknown parameter {name!r}: use {', '.join(PARAMETER_NAMES)}.")
    return [PARAMETER_NAMES.index(name) for name in names]
