"""Read tables as people save them, in any usual format, encoding, separator or archive.

`reader.open_table` has `file_formats`, `spreadsheets` or `dataframes` cut the source into cells,
finds the header, and returns a `table.Table`. The other modules parse what a cell says: `header` a
column's label, `cells` a number, `moments` a date or a time, and `zones` a time zone.
"""
