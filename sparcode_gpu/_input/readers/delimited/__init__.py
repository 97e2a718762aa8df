"""Files of cells: delimited text, spreadsheets and Parquet. Each may hold an edge list, a matrix or a table."""
