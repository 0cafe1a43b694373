cores: all
scheduler: greedy
rerun-incomplete: true
# Each step's params hold a digest of its code, so the rule's own text, which names the path of the
# interpreter, is left out.
rerun-triggers: [mtime, params, input]
quiet: [reason, host]
