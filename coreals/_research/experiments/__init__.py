"""The experiments of the paper. docs/paper.md maps them to its figures and tables."""
