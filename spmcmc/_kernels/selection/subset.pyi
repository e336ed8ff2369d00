class Subset:
    size: int
    capacity: int
    columns: int
    def __init__(self, capacity: int, columns: int) -> None: ...
