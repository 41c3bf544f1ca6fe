"""The most that a process holds while it builds and saves under a memory limit."""

from bench.common import Setup, expect, in_new_process, peak_mib, section
from csvindex import build_index, build_table


def report(setup: Setup) -> list[str]:
    num_keys, num_texts = (40_000, 400) if setup.quick else (4_000_000, 40_000)
    one_key, long_text = setup.scratch / "one-key.csv", setup.scratch / "long-text.csv"
    one_key.write_text("key\n" + "a\n" * num_keys)
    long_text.write_text("id,body\n" + "".join(f"{row},{row:x<1000}\n" for row in range(num_texts)))
    rows = []
    for name, job, path, num_rows, limit in (
        ("An index of one key, as a linked list", one_linked_list, one_key, num_keys, 128),
        ("A table that stores 1,000 bytes of text a row", table_of_text, long_text, num_texts, 130),
    ):
        (peak, count), (free_peak, _) = (in_new_process(job, path, each) for each in (limit << 20, None))
        expect(count, num_rows, f"rows of {path.name}")
        rows.append((name, num_rows, limit, peak, free_peak))
        path.unlink()
    note = "Each build runs in its own process, and is saved. The peak includes Python and NumPy."
    header = ["Build", "Rows", "Limit, MiB", "Peak, MiB", "Peak without a limit, MiB"]
    return [section("Under a memory limit", note, header, rows)]


def one_linked_list(path: str, limit: int | None) -> tuple[float, int]:
    index = build_index(path, "key", layout="linked-list", memory_limit=limit)
    index.save().unlink()
    return peak_mib(), index.count("a")


def table_of_text(path: str, limit: int | None) -> tuple[float, int]:
    table = build_table(path, store=["body"], memory_limit=limit)
    table.save().unlink()
    return peak_mib(), table.where().count()
