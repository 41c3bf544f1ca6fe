"""From bytes to rows: the dialect, the scanner and row fetches. Knows no index."""
