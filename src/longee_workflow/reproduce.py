"""What ./reproduce runs: Snakemake with the user's arguments, and our profile below any of theirs."""

import os
import sys
from contextlib import suppress

from longee.errors import InputError
from longee_workflow.pipeline.flags import with_our_profile

if __name__ == "__main__":
    words = sys.argv[1:]
    # If it cannot read them, Snakemake shows its help or says what is wrong.
    with suppress(InputError):
        words = with_our_profile(words)
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *words])
