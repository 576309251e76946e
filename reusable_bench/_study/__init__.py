"""Study one run or one sealed task, with no sweep."""
