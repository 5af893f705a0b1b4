"""Any table that no maker's rules cover. `read` takes it through these stages:

1. `text` or `sheets` split the file into rows, with `serial` for logs and `numbers` for a long, plain body.
   `cells` says what one cell holds.
2. `preamble` and `grid` find the table among the rows, and make its `columns`.
3. `roles` decides what each column is and whose each row is, with `bare` where there is no heading.
4. `times`, or `cuff_times`, gives each row its time. `sampling` finds the even grid behind the times.
5. `waveforms`, `series` or `cuff` makes the Recording, and `explain` says how the columns were taken.
"""
