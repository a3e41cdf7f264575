"""The missing half of a model, worked out from the half that is written."""
