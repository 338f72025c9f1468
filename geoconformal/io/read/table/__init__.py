"""Reading tables as people save them: text files and workbooks, their columns and numbers."""
