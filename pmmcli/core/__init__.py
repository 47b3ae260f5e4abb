"""The vocabulary: problems, terms, results, settings and errors. All of it is plain data, and pickles."""
