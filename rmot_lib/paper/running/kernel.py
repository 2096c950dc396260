"""A Jupyter kernel on the running interpreter, whatever kernels the user has registered."""

import os
import sys
import weakref
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from rmot_lib.runtime.user_cache import cache_root
from rmot_lib.runtime.workers import ONE_THREAD

# Notebooks run side by side, and a sum over one thread has the same rounding on every run.
KERNEL_ENVIRONMENT = {
    **ONE_THREAD,
    "TQDM_DISABLE": "1",
}
_LONGEST_SOCKET_FOLDER = 90  # a Unix socket's whole path must fit in about 100 bytes
_managers: weakref.WeakSet[AsyncKernelManager] = weakref.WeakSet()


def stop_kernels() -> None:
    """Kill the kernels that this process has started and that are still at work."""
    for manager in list(_managers):
        if process := getattr(manager.provisioner, "process", None):
            process.kill()


def kernel_manager(scratch: Path, cache: Path | None, device: str) -> type[AsyncKernelManager]:
    """A manager of one kernel that keeps its sockets and IPython profile in `scratch`."""
    environment = KERNEL_ENVIRONMENT | {
        "IPYTHONDIR": str(scratch),
        "RMOT_CACHE": str(cache or cache_root()),
        "RMOT_DEVICE": device,
    }
    spec = KernelSpec(
        argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        language="python",
    )

    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # Kernels that start together can pick the same TCP port, but not the same socket file.
            if os.name == "posix" and len(bytes(scratch)) < _LONGEST_SOCKET_FOLDER:
                options |= {"transport": "ipc", "ip": str(scratch / "ipc")}
            super().__init__(**options)
            _managers.add(self)

        @property
        def kernel_spec(self) -> KernelSpec:
            return spec

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options, env=os.environ | environment)

    return Manager
