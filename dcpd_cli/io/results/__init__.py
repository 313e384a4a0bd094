"""Result folders: their record, maps and tables, and how they are written safely."""
