"""From a plan's YAML to a checked, immutable plan, and the schema for editors."""
