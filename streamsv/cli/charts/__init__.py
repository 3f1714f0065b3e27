"""Records to pictures: `trace` keeps a symbol's history small, and `figure` draws it."""
