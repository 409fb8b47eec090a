import pytest

from cfjax.app.call_stack import roomy

resource = pytest.importorskip("resource")


def test_deep_calls_map_no_new_memory():
    def descend(depth):
        for _ in range(100):  # at some depths, these calls would cross the end of a chunk
            (lambda: None)()
        return depth and descend(depth - 1)

    @roomy
    def page_faults(depth):
        descend(depth)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        for _ in range(100):
            descend(depth)
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    assert page_faults(depth=400) < 100
