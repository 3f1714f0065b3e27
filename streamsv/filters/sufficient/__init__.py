"""What `storvik` and `exact-learning` share: particles that sum up their own paths.

`statistics` keeps the sums and `conditionals` draws parameters from them. `level`, with
`precisions`, and `mixture` are the two observation equations. `particles` has the common
steps, and `learner` sets it all up.
"""
