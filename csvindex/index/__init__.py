"""The index of one column: its postings and segments, merging, and decoding on a GPU."""
