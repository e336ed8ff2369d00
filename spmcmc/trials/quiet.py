"""`alerts.silenced`, spelt as the standard library spells it, to be imported as `warnings`.

A folder of stored trials knows its study by the compiled code of the trial and of the functions
beside it. Respelling the call in those would make their folders refuse to carry on.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Literal

from spmcmc.runtime.alerts import silenced


def catch_warnings(
    *, action: Literal["ignore"], category: type[Warning]
) -> AbstractContextManager[None]:
    return silenced(category)
