"""What the benchmarks share: data sets, made-up homes, a stand-in service and the timer."""
