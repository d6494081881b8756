"""Design and proof over ranges, and the rate proved beside that of the slowest frozen loop."""

import time

import numpy as np

import symobs as so

SPEED = "diff(psi(t))"


def turning_chain():
    """Five coupled masses whose stiffness and damping follow an azimuth and a speed. Three are measured."""
    rows = [["1" if j == 5 + i else "0" for j in range(10)] for i in range(10)]
    for i, row in enumerate(rows[5:]):
        row[i], row[5 + i] = f"-{1 + 0.6 * i:.1f} - 0.5{SPEED}^2 - 0.2cos(psi(t) + {i})", f"-0.05{SPEED}"
        for j in {i - 1, i + 1} & set(range(5)):
            row[j] = "0.4 + 0.1sin(psi(t))"
    plant = so.System(rows, C=np.eye(10)[[0, 2, 4]])
    return so.observer(plant, decay=0.15, over={SPEED: (0.85, 1.15), "diff(psi(t), 2)": (-0.02, 0.02)})


def shaft():
    plant = so.System("[0 1 0; -w(t)^2, -0.1*w(t), 1; 0 0 0]", C="[1 0 0]")
    return so.observer(plant, decay=0.5, over={"w(t)": (0.5, 2), "diff(w(t))": (-0.2, 0.2)})


def example(name):
    return lambda: so.load(example=name).design()


# (the plant, its design, the name to freeze, its values)
CASES = [
    ("Shaft", shaft, "w", (0.5, 0.9, 1.25, 1.6, 2)),
    ("`induction-machine`", example("induction-machine"), "w", (-1, -0.5, 0, 0.5, 1)),
    ("`rotor-speed`", example("rotor-speed"), "psi", ("t", "1.15t", "1.3t")),
    ("`rendezvous`", example("rendezvous"), "e", (0, 0.2, 0.4, 0.6)),
    ("`jittering-tracker`", example("jittering-tracker"), "h", (0.05, 0.1, 0.15, 0.2)),
    ("Masses with an angle and a speed", turning_chain, "psi", ("0.85t", "t", "1.15t")),
]


def signal_designs():
    shaft()  # loads the solvers
    print(
        "| plant | states | design and proof, s | characters | rate proved | over the worst frozen rate "
        "| transient over Riccati's |\n" + "| --- " * 7 + "|"
    )
    for plant, build, name, values in CASES:
        start = time.process_time()
        certificate = (design := build()).certify()
        seconds, rate = time.process_time() - start, certificate.bound[1]
        assert certificate.verdict == "proved"
        frozen = [design.subs({name: value}).quality() for value in values]
        figures = (
            rate,
            rate / min(x.rate for x in frozen),
            max(x.transient / x.reference.transient for x in frozen),
        )
        cells = [
            plant,
            design.system.states,
            f"{seconds:.2g}",
            len(str(design.formula)),
            *(f"{x:.2g}" for x in figures),
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
