"""The policy in the app's database: its tables, and every read and write of them. Private."""
