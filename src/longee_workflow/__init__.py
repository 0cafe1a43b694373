"""The engine that runs studies: planning, replicates, summaries, reports and artifacts."""
