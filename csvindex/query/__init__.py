"""From a question to its rows: bind, plan, run, merge and advise."""
