"""A key's bytes, which compare as its value does."""
