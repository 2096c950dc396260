"""nbval's kernels inherit this environment, which is the one the committed outputs came from."""

import os

from rmot_lib.paper.running.kernel import KERNEL_ENVIRONMENT

os.environ.update(KERNEL_ENVIRONMENT)
