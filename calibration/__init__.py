"""The scripts behind the fitted constants of tdgasci."""
