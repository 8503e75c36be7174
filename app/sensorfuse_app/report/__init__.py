"""The report on a span: `tally` counts rows, `findings` weighs them with the episodes, and `page` shows that."""
