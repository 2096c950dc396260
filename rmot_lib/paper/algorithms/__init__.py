"""The paper's three algorithms as printed. Each docstring says how an undefined step is read."""

from rmot_lib.paper.algorithms.many_assets import algorithm_2
from rmot_lib.paper.algorithms.newton import algorithm_3
from rmot_lib.paper.algorithms.one_asset import algorithm_1

__all__ = ["algorithm_1", "algorithm_2", "algorithm_3"]
