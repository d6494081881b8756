"""python -m tests.benchmarks [speed] [growth] [survey]

Each measurement runs in a new process, so its caches are cold, and its answer is checked.
"""

import importlib.util
import os
import subprocess
import sys
from functools import cache

# (work, our case, the baseline, the least ratio of the baseline's time to ours)
SPEED = [
    ("Ackermann, chain of 4", "ackermann 4", "plain_sympy 4", 200),
    ("Ackermann, chain of 8", "ackermann 8", "plain_sympy 3", 2),
    ("Ackermann, chain of 12", "ackermann 12", None, None),
    ("`floquet`, 30 digits", "floquet 30", "odefun 30", 100),
    ("`certify`, 50 digits", "certify 50", "heyoka 50", 1),
    ("`certify`, 300 digits", "certify 300", "heyoka 300", 4),
    ("`to_numpy`, a million times", "to_numpy 1000000", "lambdify 1000000", 2),
    ("Discrete observer, period 100", "direct 100", "cg 100", 20),
    ("Discrete observer, period 1000", "direct 1000", "direct 100", 1 / 12),
    ("`import symobs`", "import symobs", "import sympy", 1 / 1.2),
    ("The same, and load `observer`", "import symobs.observer", "import sympy", None),
]
GROWTH = [
    ("`certify` by states", "certify_states", (2, 3, 4, 5, 6, 7, 8)),
    ("`certify` by digits", "certify", (25, 50, 100, 200, 400, 800)),
    ("`certify` by multiples of the period", "certify_periods", (1, 2, 4, 8, 16)),
    ("`certify` by discrete steps", "certify_steps", (30, 100, 300, 1000)),
    ("Adaptive observer by end time", "adaptive", (50, 100, 200, 400, 800)),
]


@cache
def measured(case, runs=5):
    """(seconds, peak megabytes) of the fastest of a few runs; a slow case runs once."""
    results = []
    while len(results) < runs and sum(seconds for seconds, _ in results) < 5:
        command = [sys.executable, "-m", "tests.benchmarks.measure", *case.split()]
        results.append(tuple(map(float, subprocess.check_output(command).split())))
    return min(results)


def shown(case):
    return "{:.3g} s, {:.0f} MB".format(*measured(case))


def speed():
    print("| work | symobs | baseline | its cost | times faster | target |\n" + "| --- " * 6 + "|")
    for work, ours, theirs, target in SPEED:
        cells = [work, shown(ours), "", "", "", ""]
        if theirs and theirs.startswith("heyoka") and not importlib.util.find_spec("heyoka"):
            cells[2] = "heyoka is not installed"
        elif theirs:
            ratio = measured(theirs)[0] / measured(ours)[0]
            verdict = "" if target is None else f"{target:.3g}, {'met' if ratio >= target else 'missed'}"
            cells[2:] = (
                f"`{theirs}`",
                shown(theirs),
                f"{ratio:.3g}" if ratio < 1000 else f"{ratio:.0f}",
                verdict,
            )
        print(f"| {' | '.join(cells)} |", flush=True)


def growth():
    print("| work | size: seconds | last over first | peak MB |\n" + "| --- " * 4 + "|")
    for work, name, sizes in GROWTH:
        seconds, megabytes = zip(*(measured(f"{name} {size}", 2) for size in sizes), strict=True)
        series = ", ".join(f"{size}: {cost:.2g}" for size, cost in zip(sizes, seconds, strict=True))
        print(f"| {work} | {series} | {seconds[-1] / seconds[0]:.0f} | {max(megabytes):.0f} |", flush=True)


def survey():
    subprocess.run([sys.executable, "-c", "from tests.benchmarks.survey import survey; survey()"], check=True)


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parts = {part.__name__: part for part in (speed, growth, survey)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
