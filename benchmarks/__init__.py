"""Speed and memory, each beside a peer from the same run. Run them with `python -m benchmarks`."""
