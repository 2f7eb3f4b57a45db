"""Plan and write new files: volumes, chips and exports."""
