"""Reading delimited text and workbooks: their encoding, dialect, header and summary rows."""
