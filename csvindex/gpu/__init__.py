"""CuPy: finding a device, its memory, launching kernels, and falling back to the CPU."""
