cores: all
scheduler: greedy
rerun-incomplete: true
quiet: [reason, host]
