"""Rows of CSV to ticks.

`head` finds the delimiter and the header among the first lines, `columns` says what each
column holds, and `table` reads the rows by that.
"""
