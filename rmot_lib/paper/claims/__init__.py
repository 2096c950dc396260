"""The paper's claims, and the rules that turn measurements into verdicts."""
