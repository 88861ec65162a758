"""The numbers in a tree of blocks: finding and replacing them, and varying them over points."""
