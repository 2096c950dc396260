"""From a file in any layout to one row a contract."""
