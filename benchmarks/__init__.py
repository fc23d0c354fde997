"""Speed and memory, as counts and as ratios measured in one run. See docs/performance.md and docs/benchmarks.md."""
