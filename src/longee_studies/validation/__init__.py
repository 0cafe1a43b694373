"""Evidence on the estimators that no paper describes."""
