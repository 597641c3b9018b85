"""Tests on the residuals of the model, the verdicts, and their wording."""
