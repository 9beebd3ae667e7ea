"""Times reliabkit beside other tools. Run it with ``python run.py bench``."""
