"""The kernel cache, and each primitive against its plain specification."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csvindex.native import targets
from csvindex.native.jit import kernel, variants
from csvindex.native.primitives import (
    MAX_MATCHED_WIDTH,
    Bytes,
    bit_width,
    count_ones,
    digits_before,
    folded_multiply,
    has_block_vectors,
    load_word,
    match_mask,
    match_packed_32,
    prefix_xor,
    select_one,
    shift_right,
    swap_bytes,
    trailing_zeros,
    without_lowest_one,
)

Four = tuple[int, int, int, int]
SCRIPT = """
from callee import step
from csvindex.native import jit

@jit.kernel
def caller(number: int) -> int:
    return step(number)

jit.compile_listeners.append(lambda: print("compiled"))
print(caller(1))
"""
FORKING = """
import os, signal, threading
from csvindex.native import jit
import logging  # A fork takes its lock too, and Numba needs that one.

@jit.kernel
def first(number: int) -> int:
    return number + 1

@jit.kernel
def second(number: int) -> int:
    return number + 2

is_compiling, is_forking = threading.Event(), threading.Event()

def pause():
    jit.compile_listeners.clear()
    from csvindex.native.lowering import global_compiler_lock

    with global_compiler_lock:
        os.register_at_fork(before=is_forking.set)
        is_compiling.set()
        is_forking.wait()

jit.compile_listeners.append(pause)
threading.Thread(target=first, args=[0]).start()
is_compiling.wait()
if os.fork() == 0:
    signal.alarm(200)
    print(first(10), second(10), flush=True)
    os._exit(0)
print(os.wait()[1])
"""
FORKING_DURING_AN_IMPORT = """
import os, signal, sys, threading
import csvindex

is_importing, is_forking = threading.Event(), threading.Event()

def pause(event, arguments):
    if event == "import" and arguments[0] == "numpy" and not is_importing.is_set():
        is_importing.set()
        is_forking.wait()

sys.addaudithook(pause)
os.register_at_fork(before=is_forking.set)
threading.Thread(target=lambda: csvindex.build_index).start()
is_importing.wait()
if os.fork() == 0:
    signal.alarm(20)
    print(csvindex.build_index.__name__, flush=True)
    os._exit(0)
print(os.wait()[1])
"""
CALLEE = """
from csvindex.native.jit import helper

STEP = {}

@helper
def step(number):
    return number + STEP
"""


@kernel
def every_primitive(word: int, other: int, data: Bytes) -> tuple[Four, Four, int, tuple[int, int]]:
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


@kernel
def last_digits(data: Bytes, num_digits: int, num_after_gap: int) -> int:
    return digits_before(data, len(data), num_digits, num_after_gap)


@pytest.mark.kernels
def test_digits_are_read_by_vectors_as_the_plain_body_reads_them():
    for text in [b"9" * 17, b"12345678901234567", b"1234/678901234.67", b"0000000:\xb9000000009"]:
        data = np.frombuffer(text, np.uint8)
        for counts in np.ndindex(17, 17):
            assert last_digits(data, *counts) == last_digits.plain(data, *counts)


@kernel
def matches_of(data: Bytes, position: int, width: int, low: int, span: int) -> tuple[bool, int]:
    return has_block_vectors(), match_packed_32(data, position, width, low, span)


@pytest.mark.kernels
def test_packed_values_of_every_width_are_matched_by_vectors():
    random = np.random.default_rng(0)
    for width in range(MAX_MATCHED_WIDTH + 1):
        for position in range(8):
            data = random.integers(0, 256, 200, np.uint8)
            low, high = sorted(random.integers(0, 1 << width, 2).tolist())
            has_vectors, matches = matches_of(data, position, width, low, high - low)
            if not has_vectors and targets.MACHINE != "aarch64":
                pytest.skip("This CPU decodes without vectors.")
            assert has_vectors and matches == match_packed_32(data, position, width, low, high - low)


def run_script(folder, script=SCRIPT, **environment):
    command, environment = [sys.executable, "-B", "-c", script], os.environ | environment
    return subprocess.check_output(command, cwd=folder, env=environment, text=True, timeout=300).split()


def test_the_cache_notices_an_edit_in_another_file_and_its_own_damage(write, tmp_path):
    cache = {"CSVINDEX_CACHE_DIR": str(tmp_path)}
    write(CALLEE.format(1), "callee.py")
    assert run_script(tmp_path, **cache) == ["compiled", "2"]
    assert run_script(tmp_path, **cache) == ["2"]
    (cached,) = tmp_path.glob("*/__main__.caller-*")
    cached.write_bytes(cached.read_bytes()[:-9])
    assert run_script(tmp_path, **cache) == ["compiled", "2"]
    write(CALLEE.format(5), "callee.py")
    assert run_script(tmp_path, **cache) == ["compiled", "6"]


def test_kernels_run_with_nowhere_to_cache_them(write, tmp_path):
    not_a_folder = write(CALLEE.format(1), "callee.py")
    assert run_script(tmp_path, CSVINDEX_CACHE_DIR=str(not_a_folder)) == ["compiled", "2"]


def test_a_cached_kernel_needs_no_numba_and_serves_only_its_own_settings(write, tmp_path):
    write(CALLEE.format(1), "callee.py")
    script = SCRIPT + "import sys; print('numba' in sys.modules)"
    usual = {"CSVINDEX_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "0"}
    assert run_script(tmp_path, script, **usual) == ["compiled", "2", "True"]
    assert run_script(tmp_path, script, **usual, NUMBA_DISABLE_JIT="1") == ["2", "False"]
    assert run_script(tmp_path, **usual | {"NUMBA_BOUNDSCHECK": "1"}) == ["compiled", "2"]
    assert run_script(tmp_path, SCRIPT.replace("-> int", "-> float"), **usual) == ["compiled", "2.0"]


@pytest.mark.skipif((sys.platform, targets.MACHINE) != ("linux", "x86_64"), reason="LLVM links elsewhere.")
def test_a_cached_kernel_needs_no_llvm_and_serves_only_its_own_cpu(write, tmp_path):
    write(CALLEE.format(1), "callee.py")
    script = SCRIPT + "import sys; print('llvmlite.binding' in sys.modules)"
    cache = {"CSVINDEX_CACHE_DIR": str(tmp_path)}
    assert run_script(tmp_path, script, **cache) == ["compiled", "2", "True"]
    assert run_script(tmp_path, script, **cache) == ["2", "False"]
    other_cpu = "from csvindex.native import targets; targets.probe_at = lambda _: lambda leaf: [0] * 4"
    assert run_script(tmp_path, other_cpu + SCRIPT, **cache) == ["compiled", "2"]


def test_compiling_without_numbas_compiler_is_refused_by_name(write, tmp_path):
    command = [sys.executable, "-m", "csvindex", "get", write("k\na\n"), "k", "a"]
    nothing_fits = {"CSVINDEX_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    environment = os.environ | nothing_fits | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 2 and run.stderr.startswith("csvindex: NUMBA_DISABLE_JIT is set")


def test_a_child_that_is_forked_during_a_compilation_can_compile(tmp_path):
    assert run_script(tmp_path, FORKING, CSVINDEX_CACHE_DIR=str(tmp_path)) == ["11", "12", "0"]


def test_a_child_that_is_forked_during_the_first_use_of_a_public_name_can_use_it(tmp_path):
    assert run_script(tmp_path, FORKING_DURING_AN_IMPORT) == ["build_index", "0"]


def test_the_public_names_are_imported_without_logging(tmp_path):
    """A fork may hold the lock of `logging` while it waits for such an import."""
    script = "import sys; from csvindex import *; print('logging' in sys.modules)"
    assert run_script(tmp_path, script) == ["False"]


def test_a_factory_makes_its_declared_variants_and_no_other():
    @variants((1, 2), (False, True))
    def adder(step, doubles):
        @kernel
        def add(number: int) -> int:
            return (number + step) << doubles

        return add

    assert len({made.name for made in adder.kernels()}) == 4
    assert adder(2, True) is adder(2, True) and adder(2, True)(1) == 6 and adder(1, False)(1) == 2
    with pytest.raises(ValueError, match=r"adder has no variant \(3, True\)"):
        adder(3, True)
