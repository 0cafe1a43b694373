"""A first plan, which runs unedited: the example, or a draft for a file."""
