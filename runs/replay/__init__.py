"""Trials of the settings behind `tfm-sppy replay`, on days that the manual does not report."""
