"""How a run goes: its options, its clock, its bounds so far, HiGHS and the compiler."""
