"""Lists in their layout's nodes, however short they are."""

import numpy as np

from csvindex.lists.growing import GrowingLists
from csvindex.lists.join import join_lists


def grown(layout, threshold, lists):
    growing, lengths = GrowingLists(layout, threshold), list(map(len, lists))
    growing.append(np.repeat(np.arange(len(lists)), lengths), np.concatenate(lists), len(lists))
    return growing.pack()


def packed_lists(layout, threshold, lists):
    numbers = np.arange(len(lists) + 1)
    return join_lists(layout, threshold, grown(layout, threshold, lists), numbers[:-1], numbers, 0).long
