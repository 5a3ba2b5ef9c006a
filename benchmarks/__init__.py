"""Speed and memory, measured beside other solvers. Run one as `python -m benchmarks.NAME`."""
