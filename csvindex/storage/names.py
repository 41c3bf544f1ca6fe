"""File names made from column names."""

import re

from xxhash import xxh3_64_hexdigest

_MAX_LABEL_CHARACTERS = 48
_MAX_STEM_BYTES = 160  # With a label, a hash and the suffix, still within the usual 255 bytes.


def safe_name(stem: str, labels: list[str], suffix: str) -> str:
    """`stem.label+label.suffix`. What had to be changed or cut leaves a hash, so that names stay distinct."""
    label = "+".join(re.sub(r"[^A-Za-z0-9_-]", "_", label) for label in labels)[:_MAX_LABEL_CHARACTERS]
    short_stem = stem.encode(errors="surrogateescape")[:_MAX_STEM_BYTES].decode(errors="ignore")
    if label.split("+") != labels or not label or short_stem != stem:
        label += "-" + xxh3_64_hexdigest(ascii((stem, labels)).encode())[:8]
    return f"{short_stem}.{label}{suffix}"
