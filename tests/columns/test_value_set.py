import numpy as np
import pytest

from csvindex.values.value_set import INT64_MAX, INT64_MIN, ValueSet

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("starts", [[INT64_MIN], [INT64_MAX - 100], [INT64_MIN, -50, INT64_MAX - 100]])
def test_a_long_list_at_the_edges_of_int64(starts):
    members = [start + step for start in starts for step in range(0, 100, 3)]
    asked = [INT64_MIN, 0, INT64_MAX, *(start + step for start in starts for step in range(101))]
    values = ValueSet.of_numbers(np.array(members[::-1]))
    assert values.has_numbers(np.array(asked)).tolist() == [number in members for number in asked]
    assert (~values).has_numbers(np.array(asked)).tolist() == [number not in members for number in asked]
