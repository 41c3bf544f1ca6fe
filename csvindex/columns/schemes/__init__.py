"""The registry. A new scheme is a class, a line here, a rule in `rules.py` and a rate in `cost.py`."""

from csvindex.columns.node import Scheme
from csvindex.columns.schemes.blocks import Cluster, Indirect
from csvindex.columns.schemes.dictionaries import Bitmap, Dict
from csvindex.columns.schemes.runs import Linear, Prefix, RunLength, Sparse
from csvindex.columns.schemes.transforms import Delta, FrameOfReference, Scale, Separate
from csvindex.columns.schemes.widths import BitPack, NullSuppression, Patched, VariableNullSuppression

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (
        NullSuppression(),
        BitPack(),
        VariableNullSuppression(),
        Patched(),
        FrameOfReference(),
        Delta(),
        Scale(),
        Separate(),
        Dict(),
        Bitmap(),
        RunLength(),
        Linear(),
        Prefix(),
        Sparse(),
        Cluster(),
        Indirect(),
    )
}
