"""The readers, which check users' files and turn them into arrays.

`sources.read_series` leads a file through these stages:

1. `files` opens it, and `text`, `workbook` or `html_table` turns its bytes into text.
2. `services` parses it if it is a weather service's file. Any other file is split into cells
   (`separators`, `rows`), and becomes a `table.Table` without its titles and totals (`layout`).
3. `meters` picks the columns and their units, which `notes` may give, and `stamps` reads the time
   stamps, in the zone that `stated_zones` finds.
   `stations` decodes the columns of a weather station or a reanalysis.
4. `series` makes an evenly spaced `Series` in a known unit, with `starts` for daylight saving,
   `steps` for uneven steps, and `stretches` and `gaps` for missing values.

`timeline.Timeline` then puts all the series of a scenario on the steps of its load.
"""
