"""Lists of ascending offsets, in four layouts. Nothing here knows about CSV."""

from csvindex.lists.layout import Layout
from csvindex.lists.linked_array import LINKED_ARRAY
from csvindex.lists.linked_list import LINKED_LIST
from csvindex.lists.scary import SCARY
from csvindex.lists.scary_plus import SCARY_PLUS

LAYOUTS: dict[str, Layout] = {
    layout.name: layout for layout in (LINKED_LIST, LINKED_ARRAY, SCARY, SCARY_PLUS)
}
