"""A fit, and what follows from it: checks, forecasts, IBNR, backtests, saving and studies."""
