"""Run one case in this process, and print its seconds and peak megabytes: measure CASE ARGUMENT."""

import resource
import sys
import time


def main(name, argument):
    if name == "import":
        start = time.perf_counter()
        module, _, attribute = argument.partition(".")
        getattr(__import__(module), attribute or "__name__")
        is_right = None
    else:
        from sympy.core.cache import clear_cache

        from tests.benchmarks import cases

        work, is_right = getattr(cases, name)(int(argument))
        clear_cache()
        start = time.perf_counter()
        answer = work()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if is_right and not is_right(answer):
        sys.exit(f"{name} {argument} gave a wrong answer")
    print(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


if __name__ == "__main__":
    main(*sys.argv[1:])
