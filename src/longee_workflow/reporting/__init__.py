"""The ledger, tables, figures and pages that are made from stored results."""
