"""`Panel`: the choice of an estimator for each series, the fits, and the fitted state."""
