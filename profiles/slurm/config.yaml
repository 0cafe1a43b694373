# ./reproduce --profile profiles/slurm        docs/cluster.md explains the settings.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
# squeue works on every cluster. The default, sacct, hangs where there is no accounting.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
default-resources:
  mem_mb: 1000
  runtime: 10
  # Set these here if the cluster's defaults do not suit:
  # slurm_account: my_account
  # slurm_partition: my_partition
