"""Sizes beyond which longee refuses to work, checked before the memory is taken."""

MAX_FILE_BYTES = 4 * 1024**3
MAX_MODEL_COLUMNS = 1000
MAX_PATTERN_VISITS = 500
MAX_JACKKNIFE_SUBJECTS = 5000
