"""All that exists only to open, resume and merge the files of earlier releases."""
