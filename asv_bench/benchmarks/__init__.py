"""The asv suite, and the workloads that the comparisons share with it."""
