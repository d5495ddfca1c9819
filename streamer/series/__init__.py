"""One symbol's prices, cleaned once into finished days. A series knows no book and no model."""
