"""What every folder needs: errors, array types and the installed files."""
