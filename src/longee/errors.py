"""Everything that longee raises or warns."""


class LongeeError(Exception):
    """Base of every error that longee raises."""


class InputError(LongeeError, ValueError):
    """A file, column, row or option cannot be used as given."""


class EstimationError(LongeeError):
    """The input is well formed, but the model cannot be estimated from it."""


class LongeeWarning(UserWarning):
    """Base of every warning that longee gives."""


class InputWarning(LongeeWarning):
    """A formula or the data can be used, but is probably not what was meant."""


class ConvergenceWarning(LongeeWarning):
    """The fit, or some of its resamples, did not converge."""


class BoundaryWarning(LongeeWarning):
    """An estimate was held at the edge of its range, or the data could not determine it."""


class SmallSampleWarning(LongeeWarning):
    """There are too few subjects for the chosen standard errors."""


class WeightWarning(LongeeWarning):
    """A probability of being observed is near zero."""


class AssumptionWarning(LongeeWarning):
    """The data contradict an assumption of the method, or the method makes a strong one."""


class Remark(LongeeWarning):
    """A note that casts no doubt on the fit. A result lists it among its notes, and never warns."""
