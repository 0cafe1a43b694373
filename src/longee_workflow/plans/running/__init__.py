"""`longee run`: the schedule of a plan's jobs, Snakemake, and the screen."""
