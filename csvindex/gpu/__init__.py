"""CuPy: finding a device, its memory, and falling back to the CPU."""
