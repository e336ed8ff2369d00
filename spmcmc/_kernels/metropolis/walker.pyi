from typing import Any

class Walker:
    dimension: int
    point: Any
    centre: Any
    steps: Any
    factor: Any
    searching: bool
    adapting: bool
    def __init__(self, dimension: int) -> None: ...
