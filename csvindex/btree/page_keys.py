"""The keys of a page, after the prefix that they share: searching them and spelling them out.

Where every key has at most eight more bytes, and that takes less room, each is a number. It holds the bits
that vary in each byte, and then the key's length, so the numbers ascend as the keys do:

    keys      "4127"  "41270"  "41271"  "4128"      prefix "412", digits of 4 bits, lengths from 1 to 2
    numbers   7 0 0   7 0 1    7 1 1    8 0 0

Otherwise they are front-coded: each has the count of bytes that it shares with the key before, and a suffix.
Every sixteenth key shares nothing, so that a binary search can start there.
"""

from csvindex.btree.pages import KEYS, SHARED, first_key, num_keys_in, open_column
from csvindex.native.jit import helper, rare_helper
from csvindex.native.memory import common_length, copy_bytes
from csvindex.native.primitives import (
    Bytes,
    Int64s,
    load_byte,
    load_word,
    set_item,
    shift_right,
    store_word,
    swap_bytes,
    unsigned_less,
)
from csvindex.native.wrapping import wrapping_multiply
from csvindex.packing.bits import EACH_BYTE, low_mask, squeezed
from csvindex.packing.line import line_value

FRONT_CODED = 15  # In place of the bits of a digit.
RESTART_KEYS = 16

# The bits of a digit, the most digits, the bits of a length, the least length, and the bits that never vary.
Form = tuple[int, int, int, int, int]


@helper
def form_word(num_keys: int, form: Form, prefix_size: int) -> int:
    digit_bits, depth, length_bits, least, fixed = form
    return (
        num_keys - 1
        | digit_bits << 8
        | depth << 12
        | length_bits << 16
        | least << 20
        | fixed << 24
        | prefix_size << 32
    )


@helper
def read_form(data: Bytes, page: int) -> tuple[Form, int]:
    """And the size of the prefix."""
    word = load_word(data, page)
    form = word >> 8 & 15, word >> 12 & 15, word >> 16 & 15, word >> 20 & 15, word >> 24 & 0xFF
    return form, shift_right(word, 32)


@helper
def as_number(word: int, size: int, form: Form) -> int:
    """`word` has the key's bytes after the prefix, the first on top, and zeros after them."""
    bits, depth, length_bits, least, _ = form
    return squeezed(shift_right(word, 64 - 8 * depth), bits) << length_bits | size - least


@helper
def _as_word(number: int, form: Form) -> tuple[int, int]:
    """The way back: the bytes and their count. Those past the count mean nothing."""
    bits, depth, length_bits, least, fixed = form
    digits = number >> length_bits
    digits = digits & low_mask(4 * bits) | digits >> 4 * bits << 32
    mask = low_mask(2 * bits) * 0x100000001
    digits = digits & mask | (digits >> 2 * bits & mask) << 16
    mask = low_mask(bits) * 0x1000100010001
    digits = digits & mask | (digits >> bits & mask) << 8
    word = (digits | wrapping_multiply(fixed, EACH_BYTE)) << 64 - 8 * depth
    return word, least + (number & low_mask(length_bits))


@helper
def _top_bytes(count: int) -> int:
    return ~shift_right(shift_right(-1, 4 * count), 4 * count)  # One shift by 64 bits would be undefined.


@helper
def _leading_word(key: Bytes, start: int, end: int) -> int:
    return swap_bytes(load_word(key, start)) & _top_bytes(min(end - start, 8))


@helper
def compare(data: Bytes, start: int, end: int, key: Bytes, cursor: int, key_end: int) -> tuple[int, int]:
    """The sign of `data[start:end]` against `key[cursor:key_end]`, and where in `key` they first differ."""
    most = min(end - start, key_end - cursor)
    same = common_length(data, start, key, cursor, most)
    difference = load_byte(data, start + same) - load_byte(key, cursor + same)
    return difference if same < most else (end - start) - (key_end - cursor), cursor + same


@rare_helper
def _search_suffixes(data: Bytes, page: int, key: Bytes, start: int, end: int) -> tuple[int, bool]:
    """The number of front-coded keys below `key[start:end]`, and whether the next one equals it.

    A key that shares more with the one before than has matched so far is still too small, and one that shares
    less is already too large. So no key is ever put together.
    """
    bounds = open_column(data, page, KEYS)
    shared = open_column(data, page, SHARED)
    count = num_keys_in(data, page)
    low, high = 0, (count + RESTART_KEYS - 1) // RESTART_KEYS
    while high - low > 1:
        middle = (low + high) >> 1
        suffix = page + line_value(data, bounds, middle * RESTART_KEYS)
        suffix_end = page + line_value(data, bounds, middle * RESTART_KEYS + 1)
        is_at_most = compare(data, suffix, suffix_end, key, start, end)[0] <= 0
        low, high = (middle, high) if is_at_most else (low, middle)
    cursor, stop = start, min(high * RESTART_KEYS, count)
    for slot in range(low * RESTART_KEYS, stop):
        num_shared = line_value(data, shared, slot)
        if num_shared < cursor - start:
            return slot, False
        if num_shared == cursor - start:
            suffix = page + line_value(data, bounds, slot)
            suffix_end = page + line_value(data, bounds, slot + 1)
            sign, cursor = compare(data, suffix, suffix_end, key, cursor, end)
            if sign >= 0:
                return slot, sign == 0
    return stop, False


@helper
def find_slot(data: Bytes, page: int, key: Bytes, start: int, end: int) -> int:
    """The slot of `key[start:end]`, or -1."""
    form, prefix_size = read_form(data, page)
    prefix, rest = first_key(data, page)[0], start + prefix_size
    if rest > end or compare(data, prefix, prefix + prefix_size, key, start, rest)[0]:
        return -1
    bits, depth, _, least, fixed = form
    if bits == FRONT_CODED:
        slot, is_equal = _search_suffixes(data, page, key, rest, end)
        return slot if is_equal else -1
    word, size = _leading_word(key, rest, end), end - rest
    if not least <= size <= depth or shift_right(size - least, form[2]):
        return -1
    never_vary = ~wrapping_multiply(low_mask(bits), EACH_BYTE) & _top_bytes(size)
    if (word ^ wrapping_multiply(fixed, EACH_BYTE)) & never_vary:
        return -1
    number, numbers = as_number(word, size, form), open_column(data, page, KEYS)
    slot, num_left = 0, num_keys_in(data, page)
    while num_left > 1:  # Without a branch to mispredict.
        half = num_left >> 1
        slot += half & -(line_value(data, numbers, slot + half) <= number)
        num_left -= half
    return slot if line_value(data, numbers, slot) == number else -1


@helper
def count_below(data: Bytes, page: int, key: Bytes, start: int, end: int) -> int:
    """How many of the page's keys sort before `key[start:end]`."""
    form, prefix_size = read_form(data, page)
    prefix, rest, high = first_key(data, page)[0], start + prefix_size, num_keys_in(data, page)
    sign = compare(data, prefix, prefix + prefix_size, key, start, min(rest, end))[0]
    if sign:
        return high if sign < 0 else 0
    if form[0] == FRONT_CODED:
        return _search_suffixes(data, page, key, rest, end)[0]
    wanted, numbers, low = _leading_word(key, rest, end), open_column(data, page, KEYS), 0
    while low < high:
        middle = (low + high) >> 1
        word, size = _as_word(line_value(data, numbers, middle), form)
        word &= _top_bytes(size)
        is_below = unsigned_less(word, wanted) or (word == wanted and size < end - rest)
        low, high = (middle + 1, high) if is_below else (low, middle)
    return low


@helper
def spelled_bytes(data: Bytes, page: int) -> int:
    """No fewer than the page's keys take when they are spelled out."""
    form, prefix_size = read_form(data, page)
    count = num_keys_in(data, page)
    if form[0] != FRONT_CODED:
        return count * (prefix_size + form[1])
    bounds, shared = open_column(data, page, KEYS), open_column(data, page, SHARED)
    total = count * prefix_size + line_value(data, bounds, count) - line_value(data, bounds, 0)
    for slot in range(count):
        total += line_value(data, shared, slot)
    return total


@helper
def spell_page(
    data: Bytes, page: int, first: int, stop: int, out: Bytes, ends: Int64s, number: int, at: int
) -> int:
    """Write some keys to `out[at:]`, and their ends to `ends[number:]`. Returns the last end."""
    form, prefix_size = read_form(data, page)
    prefix, keys = first_key(data, page)[0], open_column(data, page, KEYS)
    if form[0] != FRONT_CODED:
        for slot in range(first, stop):
            word, size = _as_word(line_value(data, keys, slot), form)
            at = copy_bytes(out, at, data, prefix, prefix_size)
            store_word(out, at, swap_bytes(word))
            at += size
            set_item(ends, number + slot - first, at)
        return at
    shared, restart = open_column(data, page, SHARED), first - first % RESTART_KEYS
    suffix, previous = page + line_value(data, keys, restart), at
    copy_bytes(out, at, data, prefix, prefix_size)
    for slot in range(restart, stop):
        kept = prefix_size + line_value(data, shared, slot)
        suffix_end = page + line_value(data, keys, slot + 1)
        if previous < at:  # The keys before the first are spelled over each other, where they lie.
            copy_bytes(out, at, out, previous, kept)
        end = copy_bytes(out, at + kept, data, suffix, suffix_end - suffix)
        previous, suffix = at, suffix_end
        if slot >= first:
            at = end
            set_item(ends, number + slot - first, at)
    return at
