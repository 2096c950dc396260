"""Compares each kernel that runs on a device with the CPU: `python -m rmot_lib.selftest DEVICE`."""
