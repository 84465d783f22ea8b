"""Programs: stages of CasADi expressions over named fields."""
