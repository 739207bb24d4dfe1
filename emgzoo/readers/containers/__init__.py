"""General file formats, one in each file or folder. They are known by suffix or signature."""
