"""Each function here makes one section of the report on a variable, or None if there is nothing to show."""
