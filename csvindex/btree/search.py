"""Finding the pages of many keys by a binary search over the pages' first keys, without the tree."""

from csvindex.btree.pages import first_key
from csvindex.btree.sort import key_word
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans, common_length
from csvindex.native.primitives import Bytes, Int64s, item, load_byte


@kernel
def first_words(fences: Spans, words: Int64s) -> None:
    for page in range(len(words)):
        words[page] = key_word(fences, page, 0)


@helper
def _count_below(words: Int64s, word: int) -> int:
    low, num_left = 0, len(words)
    while num_left > 1:  # Without a branch to mispredict.
        half = num_left >> 1
        low += half & -(item(words, low + half - 1) < word)
        num_left -= half
    return low + (item(words, low) < word)


@helper
def _starts_at_most(data: Bytes, page: int, keys: Spans, key: int) -> bool:
    start, end = first_key(data, page)
    own_start, own_size = keys.starts[key], keys.ends[key] - keys.starts[key]
    same = common_length(data, start, keys.data, own_start, min(end - start, own_size))
    return same == end - start or (
        same < own_size and load_byte(data, start + same) < load_byte(keys.data, own_start + same)
    )


@kernel
def find_pages(data: Bytes, positions: Int64s, words: Int64s, keys: Spans, found: Int64s) -> None:
    """The position of the one page that may hold each key. `words`, if there are any, speed it up."""
    for key in range(len(found)):
        low, high = 0, len(positions)
        if len(words):
            word = key_word(keys, key, 0)
            high = _count_below(words, word)
            low = max(high - 1, 0)
            if high < len(words) and item(words, high) == word:
                high = _count_below(words, word + 1)
        while high - low > 1:
            middle = (low + high) >> 1
            if _starts_at_most(data, item(positions, middle), keys, key):
                low = middle
            else:
                high = middle
        found[key] = item(positions, low)
