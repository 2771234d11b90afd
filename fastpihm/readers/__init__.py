"""Files as people save them, read into ``Counts``. ``reading.read_file`` runs the steps."""
