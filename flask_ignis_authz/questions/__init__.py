"""Private. Why, which rows and who: the guard's steps, joined to the store's wider reads."""
