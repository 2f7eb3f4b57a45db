"""Time whole processes. It imports nothing large, because a child's peak memory counts its parent's."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

PYTHON = sys.executable
MITOC = [PYTHON, "-m", "mitoc"]


class Timing(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


class Bench:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder, self.repeats = folder, repeats
        self.output = folder / "output"
        # An installed package has its bytecode; a checkout may have been told not to keep any.
        subprocess.run([PYTHON, "-m", "compileall", "-q", Path(__file__).parents[1] / "mitoc"], check=True)

    def data(self, *names: str) -> Path:
        """Make data sets where they are missing, and bring the last into the page cache."""
        for name in names:
            if not (self.folder / name).exists():
                subprocess.run(
                    [PYTHON, "-W", "ignore", "-m", "benchmarks.make_data", name, self.folder], check=True
                )
                os.sync()
        for path in filter(Path.is_file, (self.folder / names[-1]).rglob("*")):
            with path.open("rb") as file:
                while file.read(1 << 20):
                    pass
        return self.folder / names[-1]

    def time(self, *commands: list[Any], repeats: int | None = None) -> list[Timing]:
        """The median time and the peak memory of each command. They take turns, so drift hits all alike."""
        rounds = [[self._once(command) for command in commands] for _ in range(repeats or self.repeats)]
        return [
            Timing(statistics.median(t.seconds for t in runs), max(t.megabytes for t in runs))
            for runs in zip(*rounds, strict=True)
        ]

    def inside(self, name: str, *paths: Path) -> Any:
        self._clear()
        return json.loads(subprocess.check_output([PYTHON, "-m", "benchmarks.in_process", name, *paths]))

    def report(self, case: str, ours: object, peer: object, result: str, target: str, met: bool) -> None:
        print(f"| {case} | {ours} | {peer} | {result} | {target}{'' if met else ' (MISSED)'} |", flush=True)

    def _clear(self) -> None:
        shutil.rmtree(self.output, ignore_errors=True)
        self.output.mkdir(parents=True)

    def _once(self, command: list[Any]) -> Timing:
        self._clear()
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            raise SystemExit(f"failed: {' '.join(map(str, command[:9]))}")
        return Timing(time.perf_counter() - start, usage.ru_maxrss / 1024)
