"""The mathematics of volstream: models, forecasts and their evaluation. No I/O and no clock."""
