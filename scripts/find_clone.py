"""Installed as rmot_lib.py, this imports the package from the clone if Python has not found it.

An editable install names the clone in a .pth file. iCloud marks everything in .venv as hidden, and
Python skips a hidden .pth file. Any other install has the package here, which Python prefers.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

pointers = Path(__file__).parent.glob("*_rmot.pth")
clones = [line for path in pointers for line in path.read_text(encoding="utf-8").splitlines()]
spec = PathFinder.find_spec("rmot_lib", clones)
if spec is None or spec.loader is None:
    raise ModuleNotFoundError("rmot's clone has moved: delete .venv and run make", name="rmot_lib")
# An import returns whatever is left in sys.modules.
sys.modules["rmot_lib"] = package = module_from_spec(spec)
spec.loader.exec_module(package)
