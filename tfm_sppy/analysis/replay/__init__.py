"""Replay past days, to see what each strategy of planning would really have cost."""
