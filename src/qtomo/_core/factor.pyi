from enum import IntEnum

from .._types import Complexes

class Form(IntEnum):
    FREE = 0
    LOWER = 1
    UPPER = 2
    UPPER_REAL_COLUMN = 3
    LOWER_REAL_COLUMN = 4

def in_form(form: Form, factor: Complexes) -> Complexes: ...
