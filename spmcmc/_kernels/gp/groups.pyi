from .slots import Slots

class Groups:
    def __init__(self, slots: Slots) -> None: ...
