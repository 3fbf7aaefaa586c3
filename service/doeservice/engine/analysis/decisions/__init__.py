"""What a fitted metamodel says about a decision: optimum, sensitivity and risk."""
