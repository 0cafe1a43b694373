"""The four papers, the validation and the sweep, as studies for longee_workflow: a package each."""
