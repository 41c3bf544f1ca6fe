"""All that the array forms may ask of CuPy, computed by NumPy, and no more forgiving than a device.

Arrays do not mix with NumPy's, a view must be aligned, and a reduction gives an array. What a device leaves
undefined is an error or is poisoned: a wide shift, new memory, and a place that two threads write.
"""

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

POISON = 0x5A

float64, int64, uint8 = np.float64, np.int64, np.uint8


def _operand(value):
    if isinstance(value, DeviceArray):
        return value._values
    if isinstance(value, int | float | np.number | np.bool_):
        return value
    raise TypeError(f"a {type(value).__name__} on the host cannot be used on the device")


def _index(index):
    if isinstance(index, tuple):
        return tuple(map(_index, index))
    return index if isinstance(index, slice) else _operand(index)


def _method(name):
    return lambda self, *arguments, **options: DeviceArray(getattr(self._values, name)(*arguments, **options))


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, values):
        self._values = np.asarray(values)
        self.dtype = self._values.dtype
        if not self._values.flags.aligned:
            raise RuntimeError(f"misaligned address for {self.dtype}")

    astype, copy, ravel, reshape, view = map(_method, ["astype", "copy", "ravel", "reshape", "view"])
    all, max, min, sum = map(_method, ["all", "max", "min", "sum"])

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, out=None):
        operands = list(map(_operand, inputs))
        if ufunc in (np.left_shift, np.right_shift):
            value, count = operands
            if np.any((count < 0) | (count >= 8 * np.result_type(value, count).itemsize)):
                raise RuntimeError("a shift by the type's width or more is undefined")
        result = getattr(ufunc, method)(*operands, out=out and tuple(map(_operand, out)))
        return out[0] if out else DeviceArray(result)

    def __getitem__(self, index):
        return DeviceArray(self._values[_index(index)])

    def __setitem__(self, index, value):
        index = _index(index)
        self._values[index] = _operand(value)
        is_scatter = any(
            isinstance(part, np.ndarray) for part in (index if type(index) is tuple else [index])
        )
        if is_scatter and isinstance(value, DeviceArray):
            writers = np.zeros(self._values.shape, np.int64)
            np.add.at(writers, index, 1)
            self._values[writers > 1] = POISON

    def __len__(self):
        return len(self._values)

    def __int__(self):
        return int(self._values)

    def __bool__(self):
        return bool(self._values)


def _creating(function):
    return lambda *arguments: DeviceArray(function(*arguments))


def _computing(function):
    def on_device(first, *others):
        if not isinstance(first, DeviceArray):
            raise TypeError(f"{function.__name__} was given a {type(first).__name__} on the host")
        return DeviceArray(function(first._values, *map(_operand, others)))

    return on_device


arange, full, ones, zeros = map(_creating, [np.arange, np.full, np.ones, np.zeros])
abs, ascontiguousarray, cumsum, gcd = map(_computing, [np.abs, np.ascontiguousarray, np.cumsum, np.gcd])
minimum, rint, searchsorted = map(_computing, [np.minimum, np.rint, np.searchsorted])
sort, where = map(_computing, [np.sort, np.where])


def empty(shape, dtype):
    return full(shape, POISON, dtype)


def asarray(values):
    return values if isinstance(values, DeviceArray) else DeviceArray(np.array(values, order="C"))


def asnumpy(array):
    return array._values.copy()
