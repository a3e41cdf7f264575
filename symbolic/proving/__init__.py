"""What a proof is made of: cases, witnesses and verdicts."""
