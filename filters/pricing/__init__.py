"""The prices of options and bonds."""
