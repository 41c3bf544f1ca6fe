"""Many CSV files as one: a saved index for each, and a manifest that says which can hold a key."""
