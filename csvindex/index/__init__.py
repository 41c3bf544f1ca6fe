"""The index of one column: build, query, refresh and save."""
