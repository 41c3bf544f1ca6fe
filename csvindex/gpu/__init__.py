"""CuPy: finding a device, and falling back to the CPU."""
