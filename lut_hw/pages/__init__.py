"""HTML pages and plots, for every report."""
