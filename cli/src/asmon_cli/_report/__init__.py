"""report.html: one file that shows a run and its evidence, offline."""
