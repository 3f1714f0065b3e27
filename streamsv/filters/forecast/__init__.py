"""What a row's posterior says of returns to come, and how well the last row's did.

`horizon` sums the variance over a span, `predictive` is the distribution of a return,
`calibration` keeps count, and `scoring` fills the rows. It is the same for every method.
"""
