"""Names that some reader would like to take for syntax."""

ODD_SYMBOLS = (
    'a "b"\n$c\\ 円',
    "$x^{2}$ \\frac{ $__interval ${job}",
    '"} 1\n# TYPE up gauge\nup{a="',
    "<script>&amp;</script>\r\x00\x1b[31m\u202e",
    "=ПАО|(a.*)+[שלום]/😀",
    "back`tick",
)
