"""From rows, each a place in some ranking, to events that are whole rankings."""
