"""What every layer uses: errors, parameters, files, progress and imports."""
