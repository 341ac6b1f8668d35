"""Pictures, drawn from a result alone."""
