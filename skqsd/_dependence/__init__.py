"""What joins the margins of a `DCC`: moving correlations, and sums over positions."""
