"""After a pytest-benchmark run, print each group's times as ratios to its first entry."""

from typing import Any


def pytest_terminal_summary(terminalreporter: Any, config: Any) -> None:
    references: dict[str, tuple[str, float]] = {}
    for run in config._benchmarksession.benchmarks:
        name, time = run.extra_info["name"], run.stats.min / run.extra_info["units"]
        first, reference = references.setdefault(run.group, (name, time))
        ratio = "" if name == first else f"  ({reference / time:.3g}× the speed of {first})"
        terminalreporter.write_line(f"{run.group}: {name}: {time:.3g} s{ratio}")
