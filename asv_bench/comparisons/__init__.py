"""The tables that compare.py prints. Each is a function of the threads and the repeats."""
