"""Any table that no maker's rules cover. `read` takes it through these stages:

1. `text` or `sheets` split the file into rows; `cells` says what one cell holds.
2. `preamble` and `grid` find the table among the rows, and make its `columns`.
3. `roles` decides what each column is.
4. `times`, or `cuff_times`, gives each row its time.
5. `waveforms`, `series` or `cuff` makes the Recording.
"""
