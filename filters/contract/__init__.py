"""What a model must do to run in the bank: `entry` reads what it declares, and `suite` checks how it behaves."""
