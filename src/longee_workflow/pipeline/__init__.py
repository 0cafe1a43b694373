"""Planning, running and storing the steps of a study."""
