from spmcmc.runtime.checks import Indices

class Elimination:
    size: int
    entries: int
    tallest: int
    def __init__(self, widths: Indices, heights: Indices, rows: Indices) -> None: ...
    def places(self, first: Indices, second: Indices) -> Indices: ...
