"""Says whether two data sets have the same values, however each is encoded."""
