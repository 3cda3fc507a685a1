"""`python -m tests.cross_check 20000` runs so many cases, and lists those that break a law."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.cross_check.laws import LAWS
from tests.cross_check.running import market_of, opened, run

CASES_TO_A_TASK = 250


def run_some(name, numbers, law):
    with opened(name) as ground:
        cases = [run(ground, number, law) for number in numbers]
    sys.stdout.writelines(f"{case}\n" for case in cases if case.breaches)
    sys.stdout.flush()
    return cases


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--law", choices=LAWS, help="check only this one")
    arguments, by_market, started = parser.parse_args(), {}, time.monotonic()
    for number in range(arguments.first, arguments.first + arguments.cases):
        by_market.setdefault(market_of(number), []).append(number)
    with ProcessPoolExecutor() as pool:
        tasks = [
            pool.submit(run_some, name, numbers[at : at + CASES_TO_A_TASK], arguments.law)
            for name, numbers in by_market.items()
            for at in range(0, len(numbers), CASES_TO_A_TASK)
        ]
        cases = [case for task in tasks for case in task.result()]
    counts, failures = Counter(case.law for case in cases), Counter(case.law for case in cases if case.breaches)
    lines = [f"{failures[law]:5} of {count:6} break {law}" for law, count in sorted(counts.items())]
    sys.stdout.write("\n".join([*lines, f"{len(cases)} cases in {time.monotonic() - started:.0f} s\n"]))
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
