"""Reports: what each says, and how it is written as HTML, JSON or CSV."""
