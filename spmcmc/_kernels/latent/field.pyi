from ..gp.marginal import DenseMarginal

class Field:
    size: int
    columns: int
    def __init__(self, size: int, columns: int) -> None: ...

class DenseField(Field):
    def __init__(self, prior: DenseMarginal, columns: int) -> None: ...
