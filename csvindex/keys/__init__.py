"""A key's bytes, which compare as its value does."""

KEY_TYPES = ("text", "int", "float", "date", "timestamp")
MATCHES = ("trimmed", "exact", "caseless")
