"""Market quotes: their files, their records, and what follows from them without a model."""
