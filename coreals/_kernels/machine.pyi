OPENMP: bool
INSTRUCTION_SET: str
INSTRUCTION_SETS: tuple[str, ...]

def lanes(instruction_set: str, itemsize: int) -> int: ...
