"""One pass over a file, refreshing and saving, for indexes and tables alike."""
