"""Benchmarks. Run them from the top folder of a checkout; docs/performance.md has the commands."""
