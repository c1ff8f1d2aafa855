"""Judging forecasts: the backtest, its report, folds by date, and alarms."""
