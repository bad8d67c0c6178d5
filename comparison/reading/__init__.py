"""Files as people save them. docs/judging.md gives the rules, and docs/architecture.md the modules."""
