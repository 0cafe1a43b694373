"""The formula language: parsing, safe evaluation and transforms."""
