"""Draw the pictures of the manual again."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import symobs as so

HERE = Path(__file__).parent

if __name__ == "__main__":
    design = so.load(example="periodic-shift").design()
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 2.6), layout="constrained")
    so.plot_gain(design, left)
    so.simulate(design, np.linspace(0, 20, 500), x0=[1, 0]).plot([plt.figure().add_subplot(), right])
    figure.savefig(HERE / "observer.png", dpi=90)

    grid = {"q": np.linspace(0, 5, 61).round(3), "a": np.linspace(-4, 10, 85).round(3)}
    with ProcessPoolExecutor() as executor:
        chart = so.sweep(so.System("[0, 1; -a + 2q*cos(2t), 0]"), grid, executor=executor)
    print(chart)
    chart.plot().figure.savefig(HERE / "mathieu.png", dpi=90)
