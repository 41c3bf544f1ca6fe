"""The calling convention: what an entry point takes, gives and refuses."""

import os
import pickle
import subprocess
import sys
import types
from typing import Annotated, Any, NamedTuple

import numpy as np
import pytest
from numpy.typing import NDArray

from csvindex.native import compiler, linker, loader, symbols, targets
from csvindex.native.jit import brief_kernel, kernel, rare_helper
from csvindex.native.memory import Spans, copy_bytes, read_only, spans_of
from csvindex.native.primitives import Bytes, Int64Grid, Int64s, NewArray, items_of, new_array, set_item
from csvindex.native.signature import Signature

pytestmark = pytest.mark.kernels

RECORD = np.dtype([("wide", np.int64), ("narrow", np.int32)])
SQUARES = np.arange(100) ** 2


class Inner(NamedTuple):
    values: NDArray[np.int32]
    flag: bool


class Outer(NamedTuple):
    inner: Inner
    step: int


class Total(NamedTuple):
    amount: float
    is_flagged: bool


@kernel
def every_type(
    number: int,
    factor: float,
    text: bytes,
    outer: Outer,
    grid: Int64Grid,
    records: Annotated[NDArray[Any], RECORD],
) -> tuple[int, Total, tuple[int, int]]:
    records[1].narrow = outer.inner.values[outer.step]
    total = Total(factor * grid[1, 2], outer.inner.flag)
    return number, total, (len(text), SQUARES[text[0]])


@rare_helper
def put(values: Int64s, index: int) -> None:
    set_item(values, index, 7)


@kernel
def write_in_every_way(source: Spans, copied: Bytes, zeroed: Int64s, left: Int64s, right: Int64s) -> None:
    copy_bytes(copied, 0, source.data, source.starts[0], source.ends[0])
    for index in range(len(zeroed)):
        zeroed[index] = 0
    put(left if source.ends[0] > 1 else right, 0)


@brief_kernel
def count_up(length: int) -> NewArray:
    if length == 13:
        raise ValueError("unlucky")
    out = new_array(length)
    for index in range(length):
        items_of(out)[index] = index
    return out


def arguments(**changes):
    outer = Outer(Inner(np.array([4, 5], np.int32), True), 1)
    grid, records = np.arange(6).reshape(2, 3), np.zeros(2, RECORD)
    usual = {"number": -1, "factor": -1.0, "text": b"\t\0", "outer": outer, "grid": grid, "records": records}
    return list((usual | changes).values())


def test_every_type_goes_in_and_comes_out():
    given = arguments()
    result = every_type(*given)
    assert result == (-1, Total(-5.0, True), (2, 81)) and type(result[1]) is Total
    assert result[1].is_flagged is True and given[-1]["narrow"].tolist() == [0, 5]
    assert isinstance(every_type.entry_point(), types.BuiltinFunctionType)


def test_numpys_scalars_subclasses_and_equal_dtypes_are_taken():
    outer = Outer(Inner(read_only(np.array([4, 5], np.int32)), np.False_), np.uint8(0))
    grid = np.arange(6, dtype=np.longlong).reshape(2, 3).view(np.memmap)
    records = pickle.loads(pickle.dumps(np.zeros(2, RECORD)))
    given = arguments(number=np.int64(-(2**63)), factor=2, outer=outer, grid=grid, records=records)
    assert every_type(*given)[:2] == (-(2**63), (10.0, False))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"number": 1.0}, "an int that fits int64 for `number`, not float"),
        ({"number": 2**63}, "`number`, not one of 64 bits"),
        ({"factor": "1"}, "float for `factor`, not str"),
        ({"text": "a"}, "bytes for `text`, not str"),
        ({"outer": (None, 1)}, "the tuple Outer with 2 members for `outer`, not a tuple of 2"),
        ({"outer": tuple.__new__(Outer, [1])}, "for `outer`, not a tuple of 1"),
        ({"outer": Outer(Inner(np.zeros(2, np.int32), 1), 1)}, "bool for `outer.inner.flag`, not int"),
        ({"outer": Outer(Inner([4, 5], True), 1)}, "array of int32 for `outer.inner.values`, not list"),
        ({"grid": np.zeros((2, 3), np.uint64)}, "`grid`, not a 2-D array of uint64"),
        ({"grid": np.zeros((2, 3), ">i8")}, "`grid`, not a 2-D array of >i8"),
        ({"grid": np.arange(6)}, "a contiguous 2-D array of int64 for `grid`, not a 1-D"),
        ({"grid": np.arange(6).reshape(3, 2).T}, "`grid`, not a strided 2-D"),
        ({"records": np.zeros(2, "i4,i8")}, "`records`"),
        ({"records": read_only(np.zeros(2, RECORD))}, "needs a writable, .* `records`, not a read-only"),
        ({"one_more": 0}, "every_type takes 6 arguments, not 7"),
    ],
)
def test_a_wrong_argument_is_named(change, complaint):
    with pytest.raises(TypeError, match=complaint):
        every_type(*arguments(**change))


def test_only_the_arrays_that_a_kernel_writes_must_be_writable():
    source = Spans(*map(read_only, spans_of([b"ab"])))
    outputs = {"copied": np.ones(64, np.uint8)} | {
        name: np.ones(99, int) for name in ("zeroed", "left", "right")
    }
    for name, array in outputs.items():
        with pytest.raises(TypeError, match=f"writable.* `{name}`"):
            write_in_every_way(source, *(outputs | {name: read_only(array)}).values())
    assert write_in_every_way(source, *outputs.values()) is None
    assert [array[0] for array in outputs.values()] == [ord("a"), 0, 7, 1]


def test_no_reference_is_lost_or_leaked():
    given, wrong = arguments(), arguments(grid=np.arange(6))
    watched = [*given[3:], wrong[4], RECORD, Total, Outer]

    def counts_after(num_calls):
        for _ in range(num_calls):
            every_type(*given)
            try:  # noqa: SIM105 (a context manager would keep the traceback)
                every_type(*wrong)
            except TypeError:
                pass
        return [sys.getrefcount(value) for value in watched]

    assert counts_after(1) == counts_after(100)
    made, plain = count_up(3), np.arange(3)
    assert sys.getrefcount(made) == sys.getrefcount(plain) and made.tolist() == [0, 1, 2]


def test_exceptions_pass_through():
    with pytest.raises(ValueError, match="unlucky"):
        count_up(13)
    with pytest.raises(MemoryError):
        count_up(2**58)


@pytest.mark.parametrize("hint", [None, Any, NDArray[Any], NDArray[np.object_], list[int], str])
def test_an_annotation_that_names_no_machine_type_is_refused(hint):
    def vague(values) -> None: ...

    vague.__annotations__ |= {"values": hint} if hint else {}
    with pytest.raises(TypeError, match=r"the kernel vague cannot have .* for `values`"):
        Signature(vague)


def test_llvm_links_the_same_object_where_the_system_refuses_our_mapping(monkeypatch):
    (code,) = compiler.compile_kernel(every_type, [targets.host()])
    assert bool(linker.link_directly(code)) == ((sys.platform, targets.MACHINE) == ("linux", "x86_64"))
    monkeypatch.setattr(linker, "_protect", lambda *arguments: -1)
    assert linker.link_directly(code) is None
    assert loader._builtin(every_type, code)(*arguments()) == every_type(*arguments())


def test_a_symbol_that_the_process_lacks_is_named():
    assert symbols.address_of("pread") and symbols.address_of("PyDict_Copy")
    with pytest.raises(LookupError, match="needs numba_gil_release"):
        symbols.address_of("numba_gil_release")


def test_bounds_checks_raise(tmp_path):
    script = "import numpy as np, csvindex.packing.bitmaps as b; b.set_bits(np.zeros(1, int), np.array([64]))"
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "CSVINDEX_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert run.stderr.endswith("IndexError: index is out of bounds\n")
