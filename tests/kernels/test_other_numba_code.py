"""unipd listens to numba's compilations, and must not disturb those of other libraries."""

from numba import int64
from numba.experimental import jitclass

import unipd.kernels.compiler  # noqa: F401


def test_a_jitclass_compiles_although_its_constructor_has_no_module():
    @jitclass([("count", int64)])
    class Counter:
        def __init__(self):
            self.count = 3

    assert Counter().count == 3
