"""What several particle methods share.

Particles are float32, with one array for each field. A log-variance is measured from an
origin near the data, and an observation of it is log y^2 from the same origin.
"""
