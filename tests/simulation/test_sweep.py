import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from distributed import Client
from scipy.special import mathieu_a, mathieu_b

import symobs as so
from tests.plants import MATHIEU

GRID = {"a": [-1, 0.3, 1, 2.5], "zeta": [0, 0.01]}
EXPECTED = [["unstable"] * 2, ["neutral", "stable"], ["unstable"] * 2, ["neutral", "stable"]]


@pytest.mark.slow
def test_the_mathieu_chart_agrees_with_scipy():
    a, q = np.linspace(-0.9, 4.8, 12), [0, 0.5, 1.5]
    chart = so.sweep(MATHIEU.subs(zeta=0), {"a": a, "q": q})
    bounded = [[any(mathieu_a(m, y) < x < mathieu_b(m + 1, y) for m in range(4)) for y in q] for x in a]
    assert (chart.regions == np.where(bounded, "neutral", "unstable")).all()
    assert chart.plot().get_xlabel() == "a"
    plt.close("all")


@pytest.mark.slow_except("<lambda>0")
@pytest.mark.parametrize(
    "pool",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))],
)
def test_executors(pool):
    with pool() as executor:
        assert so.sweep(MATHIEU.subs(q=0.3), GRID, executor=executor).regions.tolist() == EXPECTED


@pytest.mark.slow
def test_dask():
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        assert (
            so.sweep(MATHIEU.subs(q=0.3), GRID, executor=client.get_executor()).regions.tolist() == EXPECTED
        )


def test_a_point_that_fails_loses_no_other():
    shares = []
    found = so.sweep(so.System("-1/(c + cos(t))"), {"c": [2, 1, -2]}, progress=shares.append)
    assert shares == [1 / 3, 2 / 3, 1]
    assert found.stable.tolist() == [True, None, False]
    assert list(found.failures) == [(1,)]
    assert "t = pi" in found.failures[1,]


def test_a_missing_parameter_is_named():
    with pytest.raises(so.ModelError, match="q has no value"):
        so.sweep(MATHIEU, GRID)


def test_a_descriptor_plant():
    plant = so.DescriptorSystem("[1 0; 0 0]", "[cos(t), 1; a, -1]")
    assert so.sweep(plant, {"a": [-1, 1]}).stable.tolist() == [True, False]
