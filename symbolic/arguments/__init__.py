"""The steps that several checks share."""
