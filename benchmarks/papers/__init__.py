"""One script for each paper, which prints its figures beside ours."""
