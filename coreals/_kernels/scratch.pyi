class Workspace:
    def __init__(
        self, n_threads: int, rank: int, itemsize: int, longest: int, rivals: int = 1
    ) -> None: ...
