"""Time mitoc beside its peers: python -m benchmarks [CASE...]. It prints a Markdown table."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.cases import CASES
from benchmarks.harness import Bench


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default, all"
    )
    parser.add_argument("--data", type=Path, help="keep the data here between runs; it takes 25 GB")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench((arguments.data or Path(scratch)).absolute(), arguments.repeats)
        print("| Case | mitoc | Peer | Result |\n|---|---|---|---|")
        for name in arguments.cases or CASES:
            CASES[name](bench)


if __name__ == "__main__":
    main()
