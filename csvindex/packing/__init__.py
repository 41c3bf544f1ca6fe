"""Integer codes: varints, bit packing and PForDelta blocks."""
