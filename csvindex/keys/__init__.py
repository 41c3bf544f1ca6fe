"""Keys: their types, their order-preserving bytes, interning, and the B-tree."""
