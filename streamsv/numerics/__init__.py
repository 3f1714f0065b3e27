"""Random streams, vector maths, resampling and weighted summaries."""
