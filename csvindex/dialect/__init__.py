"""What the top of a file says: its encoding, its delimiter and its header."""
