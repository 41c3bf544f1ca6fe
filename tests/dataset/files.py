"""Daily files in several dialects, and the right answers for them from Python's csv module."""

import gzip
import os
import random

from tests.oracle import records

KEYS = ["all", "k0", "k3", "k11", "only-2", "only-5", "absent"]


def write_day(folder, day, num_rows=60):
    """Odd days have other delimiters and column order, and every third is gzipped."""
    chance = random.Random(day)
    keys = ["all", f"only-{day}", *(f"k{chance.randrange(30)}" for _ in range(num_rows - 2))]
    lines = [f"{key};{day}-{row}\n" if day % 2 else f"{day}-{row},{key}\n" for row, key in enumerate(keys)]
    text = (("key;id\n" if day % 2 else "id,key\n") + "".join(lines)).encode()
    path = folder / f"{day:03}.csv{'' if day % 3 else '.gz'}"
    path.write_bytes(text if day % 3 else gzip.compress(text))
    return path


def assert_right(dataset, paths, keys=KEYS):
    found = []
    for path in sorted(paths):
        text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        (_, header), *rows = records(text, delimiter=";" if text.startswith(b"key;") else ",")
        found += [(str(path), offset, dict(zip(header, fields, strict=True))) for offset, fields in rows]
    for key in keys:
        hits = [hit for hit in found if hit[2]["key"] == key]
        answer = dataset.lookup(key)
        assert list(answer) == sorted({path for path, _, _ in hits})
        assert [(path, at) for path in answer for at in answer[path].tolist()] == [hit[:2] for hit in hits]
        assert dataset.count(key) == len(hits)
        assert dataset.rows(key) == [row for _, _, row in hits]


def saved_indexes(index_dir):
    """By the name of each file, what changes when its index is written again."""
    entries = (entry for entry in os.scandir(index_dir) if entry.name.endswith(".part.csvindex"))
    return {entry.name[:3]: (entry.inode(), entry.stat().st_mtime_ns) for entry in entries}
