"""The fit of many days, each from the day before."""
