"""The bytes of a CSV file, and whether they have changed."""
