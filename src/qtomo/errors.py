"""The exception for bad input, and the warnings for doubtful results."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and the cause."""


class TomographyWarning(UserWarning):
    """The base of every warning that qtomo gives about a result."""


class ConvergenceWarning(TomographyWarning):
    """A fit or a sampler stopped before it met its criterion."""


class IncompleteWarning(TomographyWarning):
    """The measurement leaves part of the state or process undetermined."""


class DataWarning(TomographyWarning):
    """The data can be fitted, but look mistaken or do not suit the model."""
