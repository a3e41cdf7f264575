"""The parts of a generated module, a file each."""
