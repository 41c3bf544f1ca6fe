"""What kernels can do beyond plain Numba. Each body here is the specification of its IR.

Every integer is an int64, so Numba never mixes signed and unsigned into a float. `data` is a contiguous
uint8 array (in plain Python, any bytes-like object), and `position` counts bytes. Nothing is checked
unless NUMBA_BOUNDSCHECK=1, so a buffer keeps `PADDING` spare bytes after its content.
"""

from typing import Annotated, Any, NewType

import numpy as np
from numpy.typing import NDArray

from csvindex.native.jit import helper, primitive

Bytes = NDArray[np.uint8]
Int64s = NDArray[np.int64]
Int64Grid = Annotated[Int64s, 2]  # It has two dimensions.
NewArray = NewType("NewArray", Int64s)
Reference = NewType("Reference", int)

MAX_NARROW_WIDTH = 14  # Two such values, and the bits before them in their first byte, fit 32 bits.
MAX_MATCHED_WIDTH = 25  # And one such value.
PADDING = 64  # The widest load.
STACK_WORDS = 129
_WORD = 2**64 - 1


def _signed(value: int) -> int:
    return ((value + 2**63) & _WORD) - 2**63


@primitive
def new_array(length: int) -> NewArray:
    """For a `brief_kernel`, which must return it. Numba's own runtime takes twice as long to make one."""
    return NewArray(np.empty(length, np.int64))


@primitive
def no_array() -> NewArray:
    """What a kernel returns in place of a `new_array` to give None."""
    return None  # type: ignore[return-value]


@primitive
def items_of(array: NewArray) -> Int64s:
    return array


@primitive
def stack_words() -> Int64s:
    """STACK_WORDS uninitialised words in the caller's frame. It may pass them on, but not return them.

    LLVM can see that it overlaps nothing, so loops over it become vector code.
    """
    return np.empty(STACK_WORDS, np.int64)


@primitive
def stack_bytes() -> Bytes:
    """The same room, as bytes."""
    return np.empty(8 * STACK_WORDS, np.uint8)


@primitive
def load_byte(data: Bytes, position: int) -> int:
    return int(data[position])


@primitive
def store_byte(data: Bytes, position: int, value: int) -> None:
    data[position] = value & 0xFF


@primitive
def load_word(data: Bytes, position: int) -> int:
    """The eight little-endian bytes at any position."""
    return int.from_bytes(data[position : position + 8], "little", signed=True)


@primitive
def store_word(data: Bytes, position: int, value: int) -> None:
    data[position : position + 8] = list((value & _WORD).to_bytes(8, "little"))


@primitive
def copy_16(target: Bytes, target_position: int, data: Bytes, position: int) -> None:
    target[target_position : target_position + 16] = data[position : position + 16]


@primitive
def item(values: Int64s, index: int) -> int:
    """`values[index]` for a hot loop: Numba spends three instructions on the chance of a negative index."""
    return int(values[index])


@primitive
def set_item(values: Int64s, index: int, value: int) -> None:
    values[index] = value


@primitive
def prefetch(array: NDArray[Any], index: int) -> None:
    """Ask the cache for `array[index]`. Any index is harmless."""


@primitive
def shift_right(word: int, num_bits: int) -> int:
    """Shift in zeros, by 0 to 63 bits."""
    return _signed((word & _WORD) >> num_bits)


@primitive
def unsigned_less(left: int, right: int) -> bool:
    return left & _WORD < right & _WORD


@primitive
def folded_multiply(left: int, right: int) -> int:
    """The two halves of the 128-bit product, XORed: a strong and cheap hash step."""
    product = (left & _WORD) * (right & _WORD)
    return _signed(product ^ product >> 64)


@primitive
def swap_bytes(word: int) -> int:
    return int.from_bytes((word & _WORD).to_bytes(8, "little"), "big", signed=True)


@primitive
def count_ones(word: int) -> int:
    return (word & _WORD).bit_count()


@primitive
def trailing_zeros(word: int) -> int:
    """64 for zero."""
    return (word & -word).bit_length() - 1 if word else 64


@primitive
def without_lowest_one(word: int) -> int:
    """`word & (word - 1)`. Numba lets LLVM assume that arithmetic never overflows, and here it may."""
    return _signed(word & (word - 1))


@primitive
def bit_width(word: int) -> int:
    """0 for zero, 64 for a negative number."""
    return (word & _WORD).bit_length()


@primitive
def select_one(word: int, rank: int) -> int:
    """The position of the set bit that has `rank` set bits below it. There must be one."""
    for _ in range(rank):
        word &= word - 1
    return trailing_zeros(word)


@primitive
def prefix_xor(word: int) -> int:
    """Bit i is the XOR of bits 0 to i."""
    for step in (1, 2, 4, 8, 16, 32):
        word ^= word << step
    return _signed(word)


@primitive
def match_mask(data: Bytes, position: int, byte: int) -> int:
    """Bit i says whether `data[position + i] == byte`, for 64 bytes."""
    return _signed(sum(1 << lane for lane in range(64) if data[position + lane] == byte))


@primitive
def below_mask(data: Bytes, position: int, byte: int) -> int:
    """Bit i says whether `data[position + i] < byte`, for 64 bytes."""
    return _signed(sum(1 << lane for lane in range(64) if data[position + lane] < byte))


@primitive
def digits_before(data: Bytes, end: int, num_digits: int, num_after_gap: int) -> int:
    """The number in the 0 to 16 digits before `end`, or -1 if one is no digit. It reads 17 bytes.

    It skips one byte, such as a decimal point, before the last `num_after_gap` digits. 16 skips none.
    """
    last = bytes(data[end - 17 : end])
    digits = (last[: 16 - num_after_gap] + last[17 - num_after_gap :])[16 - num_digits :]
    return int(b"0" + digits) if digits.isdigit() or not digits else -1


@primitive
def wider_than(values: Int64s, first: int, width: int) -> int:
    """Bit i says whether `values[first + i]` has more than `width` bits (0 to 63), for 32 values."""
    return sum((int(values[first + lane]) >> width != 0) << lane for lane in range(32))


@primitive
def has_block_vectors() -> bool:
    """Whether this CPU has what the primitives below need to be faster than scalar code."""
    return False


@primitive
def unpack_32(data: Bytes, position: int, width: int, patches: int, out: Int64s, at: int) -> None:
    """Write 32 packed values to `out[at : at + 32]`. Each must fit 32 bits.

    `patches` holds three 16-bit fields, each a lane (5 bits) and the bits to add above `width` there.
    """
    packed = int.from_bytes(data[position : position + 4 * width], "little")
    for lane in range(32):
        out[at + lane] = packed >> lane * width & (1 << width) - 1
    for shift in (0, 16, 32):
        patch = patches >> shift & 0xFFFF
        out[at + (patch & 31)] += patch >> 5 << width


@primitive
def unpack_running_sums(
    data: Bytes, position: int, width: int, patches: int, base: int, out: Int64s, at: int
) -> None:
    """Like `unpack_32`, but writes `base` plus the sum of the values so far. That sum must fit 32 bits."""
    unpack_32(data, position, width, patches, out, at)
    out[at : at + 32] = base + np.cumsum(out[at : at + 32])


@primitive
def unpack_narrow_running_sums(
    data: Bytes, position: int, width: int, patches: int, base: int, out: Int64s, at: int
) -> None:
    """The same but faster, up to MAX_NARROW_WIDTH and for patches of 8 bits."""
    unpack_running_sums(data, position, width, widened_patches(patches), base, out, at)


@helper
def widened_patches(patches: int) -> int:
    return patches & 0xFF | (patches & 0xFF00) << 8 | (patches & 0xFF0000) << 16


@primitive
def match_packed_32(data: Bytes, position: int, width: int, low: int, span: int) -> int:
    """Bit i says whether packed value i lies from `low` to `low + span`. Up to MAX_MATCHED_WIDTH."""
    packed = int.from_bytes(data[position : position + 4 * width], "little")
    return sum((low <= packed >> lane * width & (1 << width) - 1 <= low + span) << lane for lane in range(32))
