# For `./reproduce --profile profiles/slurm` and `longee run PLAN --profile slurm`.
# docs/cluster.md explains the settings.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
# With squeue the workflow follows the jobs itself, and needs no accounting and no least MinJobAge.
slurm-status-command: squeue
seconds-between-status-checks: 15
default-resources:
  mem_mb: 1000
  runtime: 10
  # Set these here if the cluster's defaults do not suit:
  # slurm_account: my_account
  # slurm_partition: my_partition
