"""`observer` with no method named, on seeded random periodic plants."""

import time
from collections import Counter
from statistics import median

import symobs as so
from tests.plants import survey_problem


def survey(count=100):
    rows, methods = {}, Counter()
    for seed in range(count):
        plant, poles = survey_problem(seed)
        start = time.perf_counter()
        try:
            design = so.observer(plant, poles)
            is_proved, is_exact = design.certify().verdict == "proved", design.exact
            methods[design.method] += 1
        except so.SymobsError as error:
            print(f"Seed {seed} failed: {error}\n")
            is_proved = is_exact = False
        for key in (plant.states, "all"):
            rows.setdefault(key, []).append((is_proved, is_proved and is_exact, time.perf_counter() - start))
    print("| states | plants | certified | in closed form | median s | longest s |\n" + "| --- " * 6 + "|")
    for key in sorted(rows, key=str):
        proved, exact, seconds = zip(*rows[key], strict=True)
        print(
            f"| {key} | {len(proved)} | {sum(proved)} | {sum(exact)} | {median(seconds):.2f} | "
            f"{max(seconds):.1f} |"
        )
    print("\nMethods: " + ", ".join(f"{name} {number}" for name, number in methods.most_common()))
