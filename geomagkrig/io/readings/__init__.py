"""Named columns to samples: which column is what, which rows are sound, and in which CRS."""
