"""What `storvik` and `exact-learning` share: particles that sum up their own paths.

`statistics` keeps the sums and `conditionals` draws parameters from them. `level` and
`mixture` are the two observation equations, and `learner` holds it all.
"""
