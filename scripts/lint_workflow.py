"""Run `snakemake --lint`, less its wish for a conda environment in each rule.

Every step runs in the Python that runs Snakemake, so a rule's own environment would go unused.
"""

import re
import subprocess
import sys

done = subprocess.run(
    [sys.executable, "-m", "snakemake", "--lint"],
    capture_output=True,
    encoding="utf-8",
    check=False,
)
lints = set(re.findall(r"^ +\* (.*):$", done.stderr, flags=re.MULTILINE))
if done.returncode and lints != {"Specify a conda environment or container for each rule."}:
    sys.exit(f"{done.stderr}\nThe lints on conda can be ignored.")
