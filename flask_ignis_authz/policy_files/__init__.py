"""Policy files: from their bytes to edges, and back."""
