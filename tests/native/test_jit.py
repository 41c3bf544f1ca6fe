"""The kernel cache, and each primitive against its plain specification."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex.native.jit import kernel
from csvindex.native.primitives import (
    bit_width,
    count_ones,
    folded_multiply,
    load_word,
    match_mask,
    prefix_xor,
    select_one,
    shift_right,
    swap_bytes,
    trailing_zeros,
    without_lowest_one,
)

SCRIPT = """
from callee import step
from csvindex.native import jit

@jit.kernel
def caller(number):
    return step(number)

jit.compile_listeners.append(lambda: print("compiled"))
print(caller(1))
"""
CALLEE = """
from csvindex.native.jit import helper

STEP = {}

@helper
def step(number):
    return number + STEP
"""


@kernel
def every_primitive(word, other, data):
    return (
        (bit_width(word), count_ones(word), trailing_zeros(word), without_lowest_one(word)),
        (prefix_xor(word), swap_bytes(word), shift_right(word, other & 63), folded_multiply(word, other)),
        select_one(word, (other & 63) % count_ones(word)) if word else 0,
        (load_word(data, other & 7), match_mask(data, other & 7, word & 3)),
    )


@pytest.mark.kernels
@given(
    word=st.integers(-(2**63), 2**63 - 1),
    other=st.integers(-(2**63), 2**63 - 1),
    data=st.lists(st.integers(0, 3) | st.just(255), min_size=72, max_size=72),
)
def test_the_machine_code_does_what_the_plain_bodies_say(word, other, data):
    array = np.array(data, np.uint8)
    assert every_primitive(word, other, array) == every_primitive.plain(word, other, array)


def run_script(folder, **environment):
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True).split()


def test_the_cache_notices_an_edit_in_another_file_and_its_own_damage(write, tmp_path):
    cache = {"CSVINDEX_CACHE_DIR": str(tmp_path)}
    write(CALLEE.format(1), "callee.py")
    assert run_script(tmp_path, **cache) == ["compiled", "2"]
    assert run_script(tmp_path, **cache) == ["2"]
    (cached,) = tmp_path.glob("*/caller-*")
    cached.write_bytes(cached.read_bytes()[:-9])
    assert run_script(tmp_path, **cache) == ["compiled", "2"]
    write(CALLEE.format(5), "callee.py")
    assert run_script(tmp_path, **cache) == ["compiled", "6"]


def test_kernels_run_with_nowhere_to_cache_them(write, tmp_path):
    not_a_folder = write(CALLEE.format(1), "callee.py")
    assert run_script(tmp_path, CSVINDEX_CACHE_DIR=str(not_a_folder)) == ["compiled", "2"]


def test_a_build_without_numbas_compiler_is_refused_by_name(write):
    command = [sys.executable, "-m", "csvindex", "get", write("k\na\n"), "k", "a"]
    run = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert run.returncode == 2 and run.stderr.startswith("csvindex: NUMBA_DISABLE_JIT is set")
