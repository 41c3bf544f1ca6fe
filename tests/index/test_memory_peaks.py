"""The most that a process of its own holds while it builds and saves."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

SCRIPT = """
import sys, csvindex
path, limit = sys.argv[1], int(sys.argv[2]) << 20
csvindex.{call}.save().unlink()
print("numba" in sys.modules, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) >> 10)
"""


def peak_of(call, path, limit):
    """Both are in MiB. No limit covers compiling, so a process that compiled is run again."""
    command = [sys.executable, "-c", SCRIPT.format(call=call), path, str(limit)]
    for _ in range(2):
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        has_compiled, peak = result.stdout.split()
        if has_compiled == "False":
            return int(peak)
    pytest.skip("compiled kernels are not kept here")


def test_one_huge_linked_list(write):
    path = write("key\n" + "a\n" * 4_000_000)
    assert peak_of("build_index(path, 'key', layout='linked-list', memory_limit=limit)", path, 128) < 128
    path.unlink()


def test_a_table_of_long_text(write):
    path = write("id,body\n" + "".join(f"{number},{number:x<1000}\n" for number in range(40_000)))
    assert peak_of("build_table(path, store=['body'], memory_limit=limit)", path, 130) < 130
    path.unlink()
