"""Measurements of speed and accuracy. `python -m benchmarks` lists them.

Each module here is a benchmark, and the first line of its docstring says what it measures.
"""
