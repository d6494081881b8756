import os

import pytest

# Small matrices gain nothing from threads, and the tests already run in parallel.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks as slow each case that its test's `slow_except` does not name, before -m selects."""
    for item in items:
        quick = item.get_closest_marker("slow_except")
        if quick and item.callspec.id not in quick.args:
            item.add_marker(pytest.mark.slow)
