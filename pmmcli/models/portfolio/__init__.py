"""Portfolios: a measure of risk, plus limits that all of them share."""
