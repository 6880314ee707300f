"""Compiled code. Nothing here validates its input: the Python layers above do."""
