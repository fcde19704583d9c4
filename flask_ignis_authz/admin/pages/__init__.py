"""The admin's HTML pages: their views, their forms and how they are rendered."""
