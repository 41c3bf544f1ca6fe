"""Several indexes and compressed columns from one pass, and queries over them."""
