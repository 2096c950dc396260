"""From quotes as read to European smiles with forwards and discount factors."""
