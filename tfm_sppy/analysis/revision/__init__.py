"""Revise an instance later in the day, and solve it with respect for the plan in force."""
