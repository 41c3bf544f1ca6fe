"""Line numbers for messages. Lines are counted only when a message needs them."""

import numpy as np

from csvindex.scan.feed import code_units
from csvindex.scan.syntax import CR, LF
from csvindex.source.readable import Readable

_STEP_BYTES = 1 << 20


def line_numbers(source: Readable, encoding: str, offsets: list[int]) -> list[int]:
    """The line, from 1, that each of the ascending offsets is on."""
    numbers = []
    line, position, follows_cr = 1 + getattr(source, "skipped_lines", 0), 0, False
    for offset in offsets:
        while position < offset:
            num_bytes = min(_STEP_BYTES, offset - position)
            units = code_units(source.read(position, num_bytes), encoding)
            position += num_bytes
            if len(units):
                is_lf, is_cr = units == LF, units == CR
                line += int(np.count_nonzero(is_lf) - (follows_cr and is_lf[0]))
                if is_cr.any():
                    line += int(np.count_nonzero(is_cr) - np.count_nonzero(is_cr[:-1] & is_lf[1:]))
                follows_cr = bool(is_cr[-1])
        numbers.append(line)
    return numbers
