"""The four papers and the validation, as studies for longee_workflow: a package each."""
