"""What each result tells a person, in paragraphs and tables that a terminal, a page or a notebook can show."""
