"""Why each lost message was lost. `evidence` gathers facts from the ledger, and `inquiry` weighs them."""
