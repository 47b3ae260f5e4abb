"""Regression and classification: a fit to the data, plus penalties and constraints that all of them share."""
