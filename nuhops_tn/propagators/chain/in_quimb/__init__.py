"""A step by quimb's operations. Read `tebd.py` and `tdvp.py` here to learn the methods."""
