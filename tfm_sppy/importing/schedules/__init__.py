"""Read scheduled flights from a US on-time download or a plain flights table.

Start at `selection.select_flights`. It asks `layouts` which kind the table is, has `on_time` or
`plain` read it into a `leg.Schedule`, and keeps the flights that the `request.Request` asks for.
"""
