"""From a key's bytes to its list: interning, sorting, the leaf pages and the tree above them."""
