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
    runs: list[float]
    """Seconds."""
    megabytes: float = 0

    @property
    def seconds(self) -> float:
        return statistics.median(self.runs)

    def __str__(self) -> str:
        time = f"{self.seconds:.2f} s" if self.seconds >= 0.2 else f"{1000 * self.seconds:.3g} ms"
        return f"{time}, {self.megabytes:,.0f} MB" if self.megabytes else time


def report(case: str, ours: object, peer: str = "", theirs: Timing | None = None, remark: str = "") -> None:
    """A row of the table. Its ratio is the range over the rounds."""
    ratio = ""
    if isinstance(ours, Timing) and theirs:
        faster = theirs.seconds >= ours.seconds
        ratios = [b / a if faster else a / b for a, b in zip(ours.runs, theirs.runs, strict=True)]
        ends = dict.fromkeys(f"{end:.{end < 10:d}f}" for end in (min(ratios), max(ratios)))
        ratio = f"{' to '.join(ends)} times {'as fast' if faster else 'as long'}"
    result = "; ".join(filter(None, [ratio, remark]))
    print(f"| {case} | {ours} | {f'{peer}: {theirs}' if theirs else ''} | {result} |", flush=True)


def _read_all(folder: Path) -> None:
    for entry in os.scandir(folder):
        if entry.is_dir():
            _read_all(Path(entry))
            continue
        with open(entry, "rb") as file:
            while file.read(1 << 20):
                pass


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
        _read_all(self.folder / names[-1])
        return self.folder / names[-1]

    def time(self, *commands: list[Any], repeats: int | None = None) -> list[Timing]:
        """The times and the peak memory of each command. They take turns, so drift hits all alike."""
        rounds = [[self._once(command) for command in commands] for _ in range(repeats or self.repeats)]
        return [
            Timing([t.seconds for t in runs], max(t.megabytes for t in runs))
            for runs in zip(*rounds, strict=True)
        ]

    def inside(self, name: str, *paths: Path) -> Any:
        self._clear()
        return json.loads(subprocess.check_output([PYTHON, "-m", "benchmarks.in_process", name, *paths]))

    def _clear(self) -> None:
        shutil.rmtree(self.output, ignore_errors=True)
        os.sync()  # so that one run does not pay for the last one's files
        self.output.mkdir(parents=True)

    def _once(self, command: list[Any]) -> Timing:
        self._clear()
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            raise SystemExit(f"failed: {' '.join(map(str, command[:9]))}")
        return Timing([time.perf_counter() - start], usage.ru_maxrss / 1024)
