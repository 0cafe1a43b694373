"""The reproduction of the four papers: a package per study, and what they share."""
