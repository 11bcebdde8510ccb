"""After a pytest-benchmark run, print each group's times as ratios to its first entry."""

from typing import Any


def pytest_terminal_summary(terminalreporter: Any, config: Any) -> None:
    groups: dict[str, dict[str, float]] = {}
    for run in config._benchmarksession.benchmarks:
        name, time = run.extra_info["name"], run.stats.min / run.extra_info["units"]
        times = groups.setdefault(run.group, {})
        times[name] = min(time, times.get(name, time))
    for group, times in groups.items():
        first, reference = next(iter(times.items()))
        for name, time in times.items():
            ratio = "" if name == first else f"  ({reference / time:.3g}× the speed of {first})"
            terminalreporter.write_line(f"{group}: {name}: {time:.3g} s{ratio}")
