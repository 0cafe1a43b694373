"""The rates at which an outcome is misreported."""
