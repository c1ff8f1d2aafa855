"""The correlation part of `DCC`: its estimation and filter, and the joint distributions."""
