"""What every part of the runtime uses: validated fields, files, tables and figures."""
