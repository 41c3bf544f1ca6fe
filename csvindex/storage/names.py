"""File names made from column names."""

import re

from xxhash import xxh3_64_hexdigest

_MAX_LABEL_CHARACTERS = 48
_MAX_STEM_BYTES = 160  # This leaves room for a label, a hash and the suffix in the usual 255 bytes.


def short_stem(stem: str) -> str:
    """As much of `stem` as `safe_name` keeps."""
    return stem.encode(errors="surrogateescape")[:_MAX_STEM_BYTES].decode(errors="ignore")


def safe_name(stem: str, labels: list[str], suffix: str) -> str:
    """`stem.label+label.suffix`. If a part had to be changed or cut, a hash keeps the name distinct."""
    label = "+".join(re.sub(r"[^A-Za-z0-9_-]", "_", label) for label in labels)[:_MAX_LABEL_CHARACTERS]
    if label.split("+") != labels or not label or short_stem(stem) != stem:
        label += "-" + xxh3_64_hexdigest(ascii((stem, labels)).encode())[:8]
    return f"{short_stem(stem)}.{label}{suffix}"
