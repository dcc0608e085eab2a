"""Analyses of a plan: evaluate it, compare it with its rivals, revise it, and replay past days."""
