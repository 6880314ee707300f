"""How good a model is, and how to choose one."""
