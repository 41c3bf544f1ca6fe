"""Finding a key's page by a binary search over the pages' first keys."""

from csvindex.btree.page_keys import compare
from csvindex.btree.pages import first_key
from csvindex.btree.sort import key_word, leading_word
from csvindex.native.jit import helper, kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Bytes, Int64s, item

BRANCH_PAGES = 256  # The tree finds a branch of this many pages, and `find_page` searches the branch.


@kernel
def first_words(fences: Spans, words: Int64s) -> None:
    for page in range(len(words)):
        words[page] = key_word(fences, page, 0)


@helper
def _first_from(words: Int64s, low: int, high: int, word: int) -> int:
    """The first page from `low` whose word is at least `word`, or else `high`. It needs `low < high`."""
    num_left = high - low
    while num_left > 1:  # Without a branch to mispredict.
        half = num_left >> 1
        low += half & -(item(words, low + half - 1) < word)
        num_left -= half
    return low + (item(words, low) < word)


@helper
def find_page(
    data: Bytes, positions: Int64s, words: Int64s, low: int, high: int, key: Bytes, start: int, end: int
) -> int:
    """The position of the one page, from `low` to below `high`, that may hold `key[start:end]`.

    `words` has the leading bytes of each page's first key, or is empty. Only where they tie is a page read.
    """
    if len(words) and high - low > 1:
        word, stop = leading_word(key, start, end), high
        high = _first_from(words, low, stop, word)
        low = max(high - 1, low)
        if high < stop and item(words, high) == word:
            high = _first_from(words, high, stop, word + 1)
    while high - low > 1:
        middle = (low + high) >> 1
        own_start, own_end = first_key(data, item(positions, middle))
        low, high = (
            (middle, high) if compare(data, own_start, own_end, key, start, end)[0] <= 0 else (low, middle)
        )
    return item(positions, low)


@kernel
def find_pages(data: Bytes, positions: Int64s, words: Int64s, keys: Spans, found: Int64s) -> None:
    for key in range(len(found)):
        start, end = item(keys.starts, key), item(keys.ends, key)
        found[key] = find_page(data, positions, words, 0, len(positions), keys.data, start, end)
