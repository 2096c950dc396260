"""Where work runs: devices and their health, threads, worker processes, and the cache."""
