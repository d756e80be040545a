"""Reading files and frames: tables, known formats and grids."""
