"""Books whose risk is in percent of their gross: those that come by message, and those with no positive net."""
