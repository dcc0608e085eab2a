"""What every method needs while it runs: options, a clock, bounds, HiGHS and the compiler."""
