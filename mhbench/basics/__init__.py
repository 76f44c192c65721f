"""What every other part needs: errors, paths, wording, validation and the shipped configs."""
