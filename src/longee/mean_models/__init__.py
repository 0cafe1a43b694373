"""What a row's residual is, and how it moves with the corrections."""
