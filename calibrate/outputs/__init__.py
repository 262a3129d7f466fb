"""What people look at: figures, tables and exports."""
