"""Series and tables from the files that people save."""
