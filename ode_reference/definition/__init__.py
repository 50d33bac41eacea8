"""What a model and a control schedule are."""
