"""GEE for misreported daily outcomes."""
