"""How kernels are compiled, shipped and loaded, and the primitives that they are written in."""
