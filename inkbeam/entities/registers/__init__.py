"""What a register's columns hold: their names, their constraints and each record's own date."""
